"""From the unknowns to the rows of a record: splines, groups of sensors, and their response."""
