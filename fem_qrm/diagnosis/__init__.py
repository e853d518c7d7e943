"""Everything that doubts an answer."""
