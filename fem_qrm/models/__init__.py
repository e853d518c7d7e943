"""The two inverse models and the automatic choice of their settings."""
