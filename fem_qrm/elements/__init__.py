"""Finite-element spaces and weak forms, with one file for each family."""
