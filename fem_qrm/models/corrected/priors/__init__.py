"""Priors for f. Each file has one function of a `PriorProblem`, and `registry` names them."""
