"""The prior of a few compact splines."""
