"""Plan for unknown histories: which there are, how finely they are sought, and in which spans of a long record."""
