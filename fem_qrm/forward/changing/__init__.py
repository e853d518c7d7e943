"""The equation whose coefficients change in time: its terms, its steps and their adjoint."""
