"""How finely the corrected model follows time: in exponentials, or in steps if the coefficients change."""
