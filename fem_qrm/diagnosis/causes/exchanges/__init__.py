"""Mistakes in how a body exchanges with its surroundings, or its parts with each other."""
