"""Results, written for this package and for other programs."""
