"""Coefficients that change in time."""
