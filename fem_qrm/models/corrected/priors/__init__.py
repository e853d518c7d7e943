"""Priors for f. Each is a function from a `LeastSquares` problem to a `Prior`, and `registry` names them."""
