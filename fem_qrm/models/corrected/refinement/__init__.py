"""Choosing finer splines: what asks for them, and where they are cheapest."""
