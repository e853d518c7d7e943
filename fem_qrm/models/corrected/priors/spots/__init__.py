"""The prior of a few compact sources."""
