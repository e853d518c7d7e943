"""The model that keeps the term which the paper drops."""
