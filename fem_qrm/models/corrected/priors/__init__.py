"""Priors. Each one for f is a subclass of `Prior`, and `registry` lists those that a user can name."""
