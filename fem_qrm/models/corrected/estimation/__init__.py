"""Estimate guessed coefficients, and the start."""
