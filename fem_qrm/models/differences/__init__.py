"""The finite-difference scheme of Li and Nguyen, kept apart from the finite elements to validate them."""
