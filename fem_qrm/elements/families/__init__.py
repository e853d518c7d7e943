"""One file for each element family."""
