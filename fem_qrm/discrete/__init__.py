"""Discretisation in space: element families, boundary transfer and point evaluation."""
