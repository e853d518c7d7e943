"""The mistakes that the diagnosis knows. Of two candidates with equal scores, the earlier is tried first.

Two more are fallbacks with the usual odds: missing physics, in `symptoms`, and the resolution, in `competition`.
"""

from . import coefficients, flux, initial, sensors, timing
from .exchanges import changing_wall, contact, losses
from .hypothesis import Hypothesis
from .symptoms import Grade

# The prior's hyperparameters are chosen again at each refit, and their tastes alone can supply about this much.
USUAL_LOG_ODDS = -15.0

HYPOTHESES = (
    # A wrong flux or A may fit some other f to the noise, so they are looked for in every record.
    Hypothesis(flux.too_small, USUAL_LOG_ODDS, Grade.SOUND),
    Hypothesis(flux.too_large_or_flipped, USUAL_LOG_ODDS - flux.NOISE_BIAS, Grade.SOUND),
    Hypothesis(coefficients.wrong_diffusivity, USUAL_LOG_ODDS, Grade.SOUND),
    Hypothesis(contact.imperfect_contacts, USUAL_LOG_ODDS, Grade.SUSPECT),
    Hypothesis(coefficients.other_wrong_coefficients, USUAL_LOG_ODDS, Grade.SUSPECT),
    Hypothesis(initial.wrong_initial_state, USUAL_LOG_ODDS, Grade.SUSPECT),
    Hypothesis(sensors.one_faulty, USUAL_LOG_ODDS, Grade.SUSPECT),
    Hypothesis(sensors.two_swapped, USUAL_LOG_ODDS, Grade.SUSPECT),
    Hypothesis(timing.slow_release, USUAL_LOG_ODDS, Grade.SUSPECT),
    Hypothesis(changing_wall.changing_coefficient, USUAL_LOG_ODDS, Grade.SUSPECT),
    # These two can explain the slight disagreement of any measured flux with its value, and spoil a sound estimate.
    Hypothesis(losses.forgotten_loss, USUAL_LOG_ODDS, Grade.VISIBLE),
    Hypothesis(timing.lagging_sensors, USUAL_LOG_ODDS, Grade.VISIBLE),
)
