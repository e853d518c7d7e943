"""Leave out the readings that are wrong, before any model sees them."""
