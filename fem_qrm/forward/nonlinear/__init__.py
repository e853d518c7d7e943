"""The terms that depend on u, and steps in time that can follow them."""
