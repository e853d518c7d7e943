"""Cholesky factorisations of sums of Kronecker products."""
