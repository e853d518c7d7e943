"""The nouns of a problem: operator, data, walls, time basis and errors."""
