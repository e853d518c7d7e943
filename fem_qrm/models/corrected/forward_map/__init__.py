"""From the unknowns to the state, and on to the observations."""
