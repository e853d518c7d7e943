"""The tuned numbers of the corrected model, with what each trades. Lengths are in depths of the body."""

# Rows and unknowns
FAINTEST_SPLINE = 0.03  # A spline that never reaches this height in the body is left out: edge detail against cost.
NEARLY_COMPLETE = 0.8  # A sensor with this share of the bins is averaged with complete ones, its gaps bridged.
MOST_ROWS = 10_000  # Past this, groups of sensors are widened: detail against memory.
ON_FIXED_WALL = 0.01  # A value read this close to a fixed wall says nothing of f.
UNSEEN = 1.0  # Directions in f with less signal than this share of the noise are dropped: accuracy against cost.

# The unknown input on an open boundary
FLUX_MEMORIES = (1.0, 2.0, 4.0)  # Bins over which a history may be smooth. Where none is measured, the first holds.
FLUX_SHARES = (1.0, 0.3, 0.1, 0.03)  # A measured input may be these shares of its largest reading.
FLUX_FREEDOM = 3.0  # An unmeasured input may be this many times its likely size: honest error bars against detail.
NEGLIGIBLE_INPUT = 0.05  # Its uncertainty is ignored where it adds less than this share to the rows' variance.
INPUT_LATITUDE = 0.5  # How far, in log variance, the fit may revise that uncertainty.

# Floors for the model's own error. Lower ones sharpen f on clean data, until the discretisation's error shows in it.
RELATIVE_FLOOR = 1e-3  # Of each row.
PEAK_FLOOR = 2e-4  # Of the largest signal.
CALIBRATION = 0.003  # Of each sensor's gain, which also stands for slips in its position and its normal.

# Finding the errors
NOISE_ROWS = 400  # Rows that the errors are fitted to: their precision against a cubic cost.
MANY_SAMPLES = 25  # With this many samples a sensor, differences in time give the white noise well.
FIRM = 0.2  # The latitude, in log variance, of a noise level that is known so.
LOOSE = 3.0  # And of one that is not.
GUESSED_NOISE = 0.01  # Where the search starts for a single frame, as a share of the signal.
USUAL_ERROR = 0.02  # The size expected of any further kind of error, as a share of the signal.
ERROR_LATITUDE = 3.0
LARGEST_GAIN = 0.04
WORTH_TRYING = 1.5  # Standard errors of evidence at which a further kind is fitted on trial.
NEGLIGIBLE_GAIN = 0.5  # A search for variances ends when its next step promises less: precision against time.
RIVALS = 2  # How many kinds are tried against each other at a time.
CLEAR_EVIDENCE = 4.0  # The gain in log evidence that keeps one. Lower catches more, and makes ideal data pay.

# The smooth prior. A field is a Matern correlation: (length, smoothness).
FIRST_FIELD = (0.7, 1.5)  # Before the source is found, and faintly everywhere after.
BROAD_FIELD = (0.6, 3.0)  # Smoother favours round sources over flat-topped ones.
FINE_FIELD = (0.13, 1.5)  # Shorter widens the error bars at steep edges.
# Each field's size beforehand, as a share of the source's peak, and its latitude in log variance.
EXPECTED_SIZES = {"faint": (0.02, 2.0), "broad": (0.7, 1.0), "fine": (0.06, 2.5)}
MANY_SPLINES = 1300  # Past this, they are thinned away from the source: detail there against a cubic cost.
SOURCE_LEVEL = 0.1  # A source is where the envelope is above this,
NEAR_A_SOURCE = 0.7  # and all the splines are kept within this distance of one.
ENVELOPE_PASSES = 3  # Each pass tightens the envelope. Too many make peaks overshoot.
ENVELOPE_BLUR = 0.17  # Less trusts the last pass's outline more.
LOWEST_ENVELOPE = 0.005  # Where no source was found, f may still reach this share of its peak.
CORE_POWER = 1.4  # The fine field's envelope is this power of the broad one's. Higher suits compact sources.
DOUBT = 0.5  # The weight of the variance in the envelope: room for an unseen source against noise let in.
# The marginal likelihood is ruled by a source's flat surroundings, and would smooth the source itself too much.
FIRST_LOOSENING = 2.0
# The background is read where f is quiet, and this share of what the prior allows there may be source after all.
# It sets the error bars of a total and a centre: cover against width.
SOURCE_IN_QUIET_PARTS = 0.25
# The weight, in the error bars, of the fine field's waves that are too short for the splines: cover against width.
DETAIL = 0.2

# Positivity may move each spline by this share of the largest standard deviation, without moving its neighbours.
# Less blurs the source's edge, and much more only cuts f off.
KINK = 0.3
# Those moves answer to the data as if the errors' variance were this many times larger: the total against the edge.
KINK_LENIENCE = 3000.0

# Total variation
VARIATION_WEIGHT = 1.0  # Its term over the number of directions that the data determine: flatness against fit.

# Estimating coefficients, in the logarithm of each factor
GUESS_LATITUDE = 1.1  # A guess is good to a factor of three.
HIGHER_START = 0.9  # A second start lies this far above the guess of A.
CLEARLY_HIGH = 0.7  # It is not tried if the first step goes down by this much.
LARGEST_STEP = 0.9
MOST_STEPS = 8  # Each costs about one solve.
SETTLED = 0.02  # A step this small, or within its standard deviation, ends the search.
FACTOR_FLOOR = 0.001  # What the discretisation may bias a factor by.
UNDETERMINED = 0.35  # Past this standard deviation, no number is reported.
