"""The tuned numbers of the corrected model, with what each trades. A LOG_STD is the width of a log-normal prior."""

# Observations and unknowns
FAINTEST_SPLINE = 0.03  # A spline that never reaches this height in the body is left out: edge detail against cost.
TRUNCATION_TOLERANCE = 0.004  # Splines that miss more than this share of the source are refined: accuracy against time.
UNRESOLVED = 0.02  # Splines that seem to miss this share are about as far apart as f is wide, and miss far more.
GROUPS_FOR_GAPS = 300  # Sensors with unlike gaps may add this many groups, each of which costs a solve.
DENSE_SLOPE = 0.5  # Groups of pixels widen by this share of their distance from a patch: detail against a solve each.
ON_FIXED_WALL = 0.01  # A value read within this many depths of a fixed wall says nothing of f.
HEADROOM = 10.0  # Directions that an f this many times its likely size would not show in are dropped, to save time.

# Local resolution
LEAST_REFINEMENT = 0.9  # Splines must shrink to this share of their spacing to be worth another solve.
LEVEL_RATIO = 2.5  # Between the spacings of two levels. Less spends more splines on rims, and more on a source's foot.
WORTH_A_PATCH = 1.5  # Even splines may be this many times as many, since their fields are banded.
WORTH_THINNING = 0.33  # A sparser lattice for the quiet part of a film must save this share of the usual one.
PATCH_RIM = 1.0  # In its own spacings: f is cut off there sooner, against their number.
WIDE_RIM = 3.0  # The width of a spline, where even ones could be as fine: a quiet seam against time.
BESIDE_PATCHES = 0.7  # The coarser levels may add this share of the finest one's error.
WORTH_PATCHES = {1: 0.0, 2: 0.0, 3: 0.02}  # Less error gets no patches finer than even splines can be: time in 3D.
AT_ONE_PLACE = (
    2.5  # There the error may be this many times the tolerance. Less refines all sources, not just narrow ones.
)
RINGS_FROM = 0.012  # Splines that seem to miss this share ring, and the next ones will not be the last.
RINGING_LEFT = (0.05, 0.1, 0.2, 0.35, 0.5, 0.7)  # Those may leave such shares of the error where it is,
SCOUTING_SPLINES = {1: 100, 2: 800, 3: 1000}  # so as to be no more than these, if that can be.
WORTH_SCOUTING = 0.5  # They are a detour unless they are under this share of those that seem to be needed.
FADES_WITHIN = 2.0  # What splines cannot draw has faded once it has diffused over this many spacings.
EARLY_MISFIT = 0.1  # A misfit of this share of the signal before then asks for finer ones. Less also chases a lag.
LEAST_BLUR = 0.01  # It must also reach this share of the highest reading. Less chases the elements' own error.
MILD_BLUR = {1: 0.0, 2: 0.0, 3: 0.5}  # Missing less of their change, the estimate leads: a pass in 3D costs most.
RINGS_WITHIN = 4.0  # Spacings from a blurred source. A far weaker one that near is left to the next pass.
FEW_CLUSTERS = 6  # It must gather at no more places than about this,
FEW_SENSORS = 0.25  # or at this share of the sensors, as with many spots in a film.
BLUR_RIM = 2.5  # The patches over it reach this many of their own spacings beyond the source.
MOST_IN_LEVELS = {1: 400, 2: 2200, 3: 2500}  # Splines in all, where there are patches: sharpness against a cubic cost.
CROWDED = {1: 350, 2: 1300, 3: 1400}  # With fewer, it is not for want of splines that a source is unresolved.
SURROUNDINGS_LENGTH = 8.0  # Of the field that a narrow source stands on, in the coarsest spacings.
MOST_PASSES = 8  # Of refinement. Each makes the splines up to three times finer.
SERVES_SEARCH = 4.0  # Mistakes are sought on the coarsest splines, unless the source took this many times finer ones.

# The unknown input on an open boundary
FLUX_MEMORIES = (1.0, 2.0, 4.0)  # Bins over which a history may be smooth. Where none is measured, the first holds.
FLUX_SHARES = (1.0, 0.3, 0.1, 0.03)  # A measured input may be these shares of its largest reading,
FLUX_SHARE_PENALTY = 0.3  # and each smaller one must gain this much, so that noise alone does not choose it.
FLUX_FREEDOM = 3.0  # How far an input may be from what the value would drive: honest error bars against detail.
NEGLIGIBLE_INPUT = 0.05  # Its uncertainty is ignored where it adds less than this share to the data's variance.
INPUT_LOG_STD = 0.5  # How far the fit is expected to revise that uncertainty.
LARGEST_INPUT_SCALE = 30.0  # More would explain any record. Less forces the misfit of a wrong model into a ringing f.
QUICK_INPUT = 0.004  # If single readings miss by this share, it is tried as an unknown history: time against trust.
LEFT_BY_HISTORY = 0.4  # That is kept if it leaves no more than this share of the miss.

# Floors for the model's own error. Lower ones sharpen f on clean data, until the discretisation's error shows in it.
RELATIVE_FLOOR = 1e-3  # Of each observation, and of each estimated factor.
PEAK_FLOOR = 2e-4  # Of the largest signal.
CALIBRATION = 0.003  # Of each sensor's gain, which also stands for slips in its position and its normal.

# Finding the errors
NOISE_OBSERVATIONS = 400  # Those that the errors are fitted to: their precision against a cubic cost.
FEWEST_GROUPS = 8  # With unknown histories they come from at least so many groups of sensors, if there are as many.
MANY_SAMPLES = 25  # With this many samples a sensor, differences in time give the white noise well.
MEASURED_LOG_STD = 0.2  # Of a variance that is known so.
USUAL_ERROR = 0.02  # The guess for any other error, as a share of the signal.
GUESSED_LOG_STD = 3.0  # Of a guessed variance: its root may well be 20 times larger or smaller.
LARGEST_GAIN = 0.04  # Larger errors of gain would mostly stand in for a wrong model.
FAULT_MEMORY = 2.0  # Bins over which a faulty sensor's error is smooth, as the signal that it misses is.
WORTH_TRYING = 1.5  # Standard errors of the score at which a further kind is fitted on trial: power against time.
RIVALS = 2  # How many kinds are tried against each other at a time, since the score ranks them only roughly.
CLEAR_EVIDENCE = 4.0  # The gain in log evidence that keeps one. Lower catches more, and makes ideal data pay.
NEGLIGIBLE_EVIDENCE = 0.3  # A search for variances ends when its next step promises less: precision against time.
KEPT_WEIGHTS_FIT = 1.5  # A record that misses kept weights by this many times their variance gets its own.

# The smooth prior. Lengths are in widths of the source, and sizes in its height.
SMOOTH_ORDER = 4  # Matern smoothness 5/2 in 3D, and 3 in 2D. Higher orders gain nothing, and lose digits.
ROUGH_ORDER = 2  # The lowest at which a field is continuous in 2D and 3D, for edges.
ENVELOPE_PASSES = 4  # With few data the outline keeps tightening. More passes than this make peaks overshoot.
SETTLED_OUTLINE = 0.05  # The passes end once it changes by less than this share: sharpness against time.
ENVELOPE_EVIDENCE = 12.0  # An envelope is drawn from the record, and so can gain about this much on any field.
ENVELOPE_POWER = 1.5  # Takes back the widening by the blur. Higher leaves less room for a weak second source.
BROAD_LENGTH = 3.0  # Longer suits round sources, and shorter flat-topped ones.
BROAD_LOG_STD = 0.5  # The envelope comes from the same record, so the evidence alone would make this field too small.
CORE_LEVEL = 0.6  # The core is where the outline is above this. Lower spreads the fine field over the quiet tails.
LEFT_BEHIND_LOG_STD = 1.0  # The histories before a log may have been this much unlike those in it.
FAINT_SHARE = 0.1  # An order of magnitude less counts as faint. It is the guess for the stationary and fine fields.
PIN_STD = 0.01  # What a pinned field keeps at a fixed wall, since splines cannot vanish exactly along a curve.
QUIET_PASSES = 3  # Of the search for the level on which f is flat. It settles that fast, or there is none.
PLATEAU_SHARE = 0.3  # The search starts elsewhere if its own start is only this share as wide, or as flat.
TRUE_PLATEAU = 0.15  # A level that this share of the body is close to is flat. A slope gives 0.02, and waves 0.06.
LOW_QUANTILE = 0.05  # For a positive f with no flat part, it starts this far up: the low end against a dip of noise.

# The mixture. Widths are in spacings of the splines, and sizes in the height of the source.
MOST_BUMPS = 3  # Each costs a third of the sampler. A source with more is left to the field, or to the envelope.
BUMP_SHARE = 0.5  # The prior probability that each is there.
NARROWEST_BUMP = 0.6  # A narrower one changes its amount as it moves across the lattice.
WIDEST_BUMP = 0.25  # Of the body's longest side. A wider one is a field.
BUMP_HEIGHTS = (1 / 8, 1 / 3, 1, 3)  # The standard deviations that its height may have,
BUMP_HEIGHT_LOG_STD = 1.0  # and how much the outer ones count.
BUMP_ROUGHNESS = (0.04, 0.2, 0.5, 0.8)  # Those of its companions, over that of its height: from a Gaussian to any blot.
COMPANION_ORDER = 4  # The lowest that can flatten a top. Higher ones cost time, most of all in 3D.
COMPANION_DECAY = 0.8  # Each order is this share of the last. Less makes a flat top overshoot its error bar.
FELT = 0.5  # Bumps are sought where they would give this share of the source's signal. Else a wide plain is a guess.
FIELD_SIZES = (0.01, 10.0)  # The field is at least this share of the source's root mean square, and at most this high.
SURROUNDINGS = 0.7  # A hump stands out by what a blur of this share of the source's width takes off it.
CORE_HEIGHT = 0.75  # Its top may differ by this share of that. Less leaves a hotter core outside the error bar.
RARE_CORE = 2.8  # In a sharp picture, one core this many times their deviation stands for them all,
RARE_CORE_SHARE = 0.1  # with this probability. More widens the error bars of every smooth source.
VERY_SHARP = 0.025  # Below this relative deviation of f it shrinks in proportion, or it would be most of that.
HIDDEN_HEIGHT = 6.0  # It may also hide spots this many times as high. Less leaves a blurred peak outside.
HIDDEN_SHARE = 0.2  # The prior probability of each, unless f's relative deviation is less. More widens every peak.
FEWEST_DIRECTIONS = 200  # The mixture keeps this many of the record. More take time, and see what the envelope missed.
FAINTEST_DIRECTION = 1e-4  # Beyond those it keeps any in which the envelope's signal has this variance, in noise units.
JUMP_CANDIDATES = 4  # For each move of a bump: mixing against time.
STEP_CANDIDATES = 6
BURN_IN = 6  # Sweeps that are discarded,
DRAWS = 20  # and those that are kept. More lower the error by only a few percent.
ROUGHNESS_OF_ODDS = 4.0  # The log odds of bumps against the envelope are unsure by about this, so they are tempered.
SURE_ENVELOPE = 40.0  # From this many patterns on, bumps that leave the envelope's error bars lose most weight.
NEGLIGIBLE_WEIGHT = 0.02  # Either is then left out if it has less weight.
HOPELESS_BUMPS = 60.0  # Bumps that trail the envelope by this much in log evidence after the burn-in are given up.

# Spots. The LOG_STDs are those of the priors on each spot's parameters.
WIDTH_LOG_STD = 1.0  # Round the geometric mean of the lattice's and the body's scales, this reaches both.
STRETCH_LOG_STD = 0.2  # Wider lets one long spot stand in for two, and narrower cuts a long one up.
POWER_LOG_STD = 0.7  # From cusps to flat tops. Wider lets noise sharpen an edge.
GAUSSIAN_PART = 0.5  # The usual share of the Gaussian in a profile's exponent, with no preference either way.
RIPPLES = 0.04  # How far a source is from any profile. More swallows a weak neighbour, and less invents one.
NARROW_RIPPLES = 0.3  # What a point adds to that, since the splines can only mimic it.
RIPPLE_ORDER = 6  # Of their Hermite functions: sharp corners against time.
RIPPLE_DECAY = 0.7  # Each order is this share of the last.
FIELD_BESIDE_SPOTS = 0.03  # The guess for the faint fields, as a share of the height.
LEAST_SEPARATION = 1.5  # In standard deviations of the narrower spot. Closer pairs grow large and cancel.
CANDIDATES = 3  # Places at which a further spot is tried, if the first ones are ruled out.
PATIENCE = 4  # Further spots that are tried without a gain, while the field is not faint: missed ones against time.
MOST_SPOTS = 12  # Each costs more than the last, and the record seldom tells more apart.
SHARE_OF_GAIN = 0.75  # Of the envelope's, that spots must match. Lower lists blends, and higher declines clear spots.
LONGEST_STRING = 3  # More spots than this on one ridge are an extended source.
UNSEEN_DETAIL = 0.06  # Of its height: what the error bars allow a spot beyond any profile, where no sensor can tell.
LONG_SPOT = 1.5  # Length over width. Two equal round spots look like that when they are too close to be told apart.
TRUNCATION_OF_SPOTS = 0.1  # Of their error bars: a spot has a foot, where splines miss several times the estimate.

# Total variation
VARIATION_PASSES = 15  # Of reweighting: flat plateaus against a factorisation each.
VARIATION_ROUNDING = 0.03  # |grad f| is rounded off below this share of its mean: sharp edges against passes.
FIRST_SLACK = 0.3  # The share of the height by which f may pass a bound in the first pass,
FLOOR_SLACK = 0.01  # and in the last. Less makes f ring where the floor is slightly off,
PLATEAU_SLACK = 0.03  # and a plateau's height is known less well than that.
CAP_COST = 0.1  # A top is flat if capping it adds less than this share of the penalty. Higher flattens smooth peaks.

# Estimating coefficients, in the logarithm of each factor
FACTOR_LOG_STD = 1.0  # A guess is good to about a factor of three. No step is longer.
MOST_STEPS = 8  # Each costs about one solve.
SETTLED = 0.02  # A step this small, or within its standard deviation, ends the approach.
UNDETERMINED = 0.35  # Past this standard deviation, no number is reported.
SLIGHT_CHANGE = 0.5  # The start's linearisation serves if the state changes by less than this share within its doubt.
PRIORS_TASTES = 15.0  # Two starts that fit alike may differ by this much in log evidence, since their f differ.
RINGING = 1.25  # An f that varies this many times more than a later one is older than its source. More widens the peak.
OWN_MISFIT = 0.04  # The model's own error may leave this share of the signal, where a current carries a narrow source.

# Nonlinear terms
SETTLED_STATE = 0.002  # A step that changes f by less than this share ends the iteration: accuracy against time.
NEARLY_SETTLED_STATE = 0.01  # One that stalls below this is within its error bars, and does not fail.
TEMPERINGS = (0.1, 0.02)  # The first steps take the errors as these shares of the signal: safety against time.
SUITED_WEIGHTS = 0.025  # The errors and the prior are chosen again until the next step changes f by less than this.
STEPS_BETWEEN_REFITS = 4  # Weights that were fitted to a poor excess are not worth converging under.
MOST_REFITS = 5  # Then the weights are held, since two sets may take turns for ever.
MOST_ITERATIONS = 25  # Under those last weights. Each costs a nonlinear run.
CLOSER_FOR_HISTORIES = 0.1  # On the tolerance of the time steps, whose errors a history would magnify.
FAINTER_STARTS = (1, 1 / 2, 1 / 4, 1 / 8)  # Shares of a starting f that are tried, until one can be run.
