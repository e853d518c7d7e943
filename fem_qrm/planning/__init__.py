"""Scales, window, resolution and cost: all that is decided before a solve."""
