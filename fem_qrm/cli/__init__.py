"""The fem-qrm command."""
