"""The forward problem: one assembly, and several ways to follow it in time."""
