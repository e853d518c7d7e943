"""The nouns of a problem: operator, record, noise, walls and time basis."""
