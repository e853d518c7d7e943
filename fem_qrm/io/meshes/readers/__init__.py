"""A reader for each format. Each returns a meshio mesh."""
