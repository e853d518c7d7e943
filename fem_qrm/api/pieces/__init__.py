"""Solve a long body, or a film of many sources, as pieces that are nearly independent."""
