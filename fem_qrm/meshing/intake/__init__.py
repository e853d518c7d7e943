"""Take in a user's mesh: split its cells, check and mend it, and keep its tags and fields."""
