"""The errors of the readings, and how their sizes are found."""
