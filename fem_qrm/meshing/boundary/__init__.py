"""The true boundary: the curve or surface that the facets of a mesh stand for."""
