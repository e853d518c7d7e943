"""Unknown histories of walls and heatings: their response, their prior, and what is found of them."""
