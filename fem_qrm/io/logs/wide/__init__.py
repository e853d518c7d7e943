"""Tables with a row for each time, and a column for each sensor."""
