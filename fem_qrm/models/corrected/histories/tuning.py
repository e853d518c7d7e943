"""The tuned numbers of the histories' prior, with what each trades. Times are shares of the window."""

# Sizes
FAINTEST_FELT = 1e-3  # Sensors that get a smaller share of what a history does to the body cannot be told to feel it.
LEVEL_STD = 3.0  # Of a history's constant part, in its own sizes. More costs nothing but digits.
FAINTEST_DIRECTION = 0.03  # In noise units. Directions of the record with less signal are dropped: detail against time.
BROAD_STEPS = 40  # Those of the random walk that stands for a history until anything is known of f or of the errors.
MIMICKING_STD = 3.0  # How far each knot may move to mimic a coefficient, in the history's largest sizes.
SCALE_LOG_STD = 1.5  # How far the search for the sensors' errors may scale a prior's variance.

# The stationary part. Each hyperparameter has a log-normal prior, which matters only where the record is silent.
PADDING = 0.15  # Its cosines have no slope this far beyond each end. Less shows at the ends, and more costs time.
SIZE_LOG_STD = 3.0
USUAL_LENGTH = 0.1
LENGTH_LOG_STD = 2.0
USUAL_SMOOTHNESS = 5.0  # Matern's nu, with room for anything from a random walk to a band-limited signal.
SMOOTHNESS_LOG_STD = 2.5
MOST_SCORING_STEPS = 15
NEGLIGIBLE_EVIDENCE = 0.2  # The search for them ends when its next step promises less.

# Events. Heights are in half the history's range.
HEIGHTS = (0.15, 0.45, 1.4)  # The standard deviations that one may have.
SLOPES = (3.0, 11.0, 45.0)  # The same for the change of slope at a kink.
WIDEST_EVENT = 0.15  # A wider one is left to the stationary part.
NARROWEST_EVENT = 4.0  # In the shortest times that the sensors resolve. A narrower one looks like two steps.
KNOTS_IN_EVENT = 2.8  # Likewise in knots. The narrow ones are the most, and so cost the most time.
WIDTH_RATIO = 2**0.5  # Between two widths of a pulse. A second event makes up for what lies between.
PITCH = 0.3  # Events of one width stand this share of it apart.
SLOWEST_SETTLING = 0.4  # The longest time constant. A longer one looks like a kink.
SETTLING_RATIO = 2.0
BLUR_WIDTHS = (0.25, 0.5, 1.0)  # An event may be softer than its shape, over these shares of the narrowest one.
BLUR_SHARE = 0.5  # The weight of each. More rounds true steps off, and less leaves a smooth peak outside its band.
MOST_EVENTS = 24  # Each costs a scan in every sweep. A history with more is left to the stationary part.
USUAL_EVENTS = (1.0, 6.0)  # The beta prior on the share of those that are there.
KIND_COUNT = 0.5  # Each kind of event counts as seen this often before the record. Less lets one kind take over sooner.
KEPT_ROUNDS = 2  # Of a chain, after two that are not. Each fits the stationary part again.
SWEEPS = 5  # In each round: the sampler's own noise against time.
HOPELESS = (50.0, 20.0)  # A chain is given up if it trails by so much in log evidence after those two.
ROUGHNESS_OF_ODDS = 4.0  # The log odds between chains are unsure by about this, so they are tempered.
