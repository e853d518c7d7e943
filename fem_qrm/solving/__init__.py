"""Entry points that solve: reconstruction, simulation and the finite-difference path."""
