"""How an answer fits each sensor, and what it was made from, as plain data for a report."""
