"""The three methods, and what they return."""
