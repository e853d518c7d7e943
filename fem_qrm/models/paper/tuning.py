"""The tuned numbers of the paper's model, with what each trades."""

# The penalty is kept just below where it would bias detail of this share of the depth.
# The truncation to N modes does most of the regularising, so only heavy noise calls for more.
FINEST_DETAIL = 0.2
PENALTY = 0.016
HEAVY_NOISE = 0.15
HEAVY_PENALTY = 0.16
# A flux that starts at this share of its typical size may mean a boundary layer.
STARTING_FLUX = 0.5
# It is one if, over this share of the window, the values show that much of what the flux alone would do.
# A source that only touches the boundary shows none of it.
EARLY = 0.15
LAYER_SHARE = 0.5
# It is none if its root of t is missing from the values by this many standard deviations.
LAYER_DOUBT = 3.0
# The forward run goes on to this share of the diffusion time. Longer tests A better, and costs more.
TESTED_SPAN = 0.4
# The run of a known heating may be wrong by this share of the rest of the signal: the error of f against time.
HEATING_TOLERANCE = 0.005
