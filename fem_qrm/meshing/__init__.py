"""Meshes: building, mending, measuring and refining them."""
