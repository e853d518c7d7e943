"""What a diagnosis concludes, and the tuned numbers behind it."""

from collections.abc import Sequence
from dataclasses import dataclass, field

# Shares of the signal that noise leaves unexplained in the forward run of the paper's model, by dimension, and the
# multiple of that at one sensor. Past these the corrected model is asked. Lower costs time, and higher lets errors by.
SUSPECT_MISFIT = {1: 0.05, 2: 0.05, 3: 0.15}
SUSPECT_SENSOR = 5
# The same for the estimated errors of its f from truncation and from noise, as shares of f.
SUSPECT_TRUNCATION = 0.5
SUSPECT_NOISE = 0.25
# It draws a point with a radius at half height of up to about this share of the depth, by dimension.
BLUR = {1: 0.2, 2: 0.2, 3: 0.26}
# Its estimate is wrong if it differs this much from the corrected model's.
DISAGREEMENT = 0.37

# The corrected model. Misfits are shares of the signal beyond the noise. `causes/table.py` has the prior odds.
# In a record that needs more than white noise, a mistake is refitted if a linear model expects this log Bayes factor:
# power against time.
WORTH_TRYING = 6.0
# Once one mistake explains everything, another must expect this share of its log odds to be refitted.
CLOSE_RIVAL = 0.5
# A smaller log Bayes factor does not tell two explanations apart.
CLEAR_CAUSE = 15.0
# From these log posterior odds on, a mistake is a certainty.
CERTAIN_ODDS = 45.0
# It is the whole story if it leaves no more than this share of them to missing physics.
CAUSE_LEAVES = 0.1
# A mistake is harmless if it moves the estimate by less than this share, and accounts for less than this misfit.
HARMLESS_SHIFT = 0.15
HARMLESS_MISFIT = 0.025
# Every real model leaves the first misfit. The second is too large to be believed of the sensors.
SLIGHT_MISFIT = 0.01
MISFIT = 0.08
# An estimate that changes sign has a cancellation of a few. Past the first figure every mistake is tried, which costs
# time. Past the second, the slight error of any real model would make another estimate.
STRAINED = 6.0
FRAGILE = 30.0
# A missing term may deliver this share of f. A larger one would pass for f itself.
LARGEST_MISSING_TERM = 0.3
# With less than this share of its diffusion each sensor gets a source of its own, which explains any record.
LEAST_DIFFUSION = 0.12
# A record cannot test A if it knows its logarithm no better than this.
UNTESTED = 0.25
# An estimate contradicts a stated doubt from this many of its deviations on.
FAR_FROM_STATED = 4.0
# An estimate is a guess if its standard deviation is as large as itself. The fewer patterns the data fix, the less sure
# are the prior's own size and length: with this many, half as large is enough, and with fewer, the share below raises
# a doubt.
FEW_PATTERNS = 10
GUESSWORK_WITH_FEW = 0.25
# A mixture is judged without its hidden spots, by a limit no lower than this. Past it, a source that no sensor saw
# often stands far outside the error bars.
GUESSWORK = 0.45
# An estimate whose deviation is this share of it shows no pattern. That is a finding, and no guess, if f varies by
# less than the second share of the readings' change, and the record sees the third share of a broad f's variance.
NO_PATTERN = 0.5
UNIFORM = 0.02
# A part of the body that no sensor feels is worth a note from this share on.
UNFELT_SHARE = 0.1
SEEN_SHARE = 0.75
# A forward run confirms the answer for up to this many readings, by dimension, and for an f whose mean size is this
# many times the largest reading: time against trust.
SMALL_RECORD = {1: 1000, 2: 500, 3: 0}
AMPLIFIED = 3.0
# A peak is a lower bound if a point may hold this share of its spot. It is then often a fifth higher, or more.
UNRESOLVED_PEAK = 0.5
# A history is not felt if the doubt in its mean could move the body by this many times the readings' change.
UNFELT_HISTORY = 5.0
# A wall is watched up to this many times the sensors' depth and spacing away from them.
WATCHED_WALL = 2.0
# Beside histories, f is no finding unless its range is this many times the readings' change.
MINOR_INITIAL_STATE = 1.5
# Histories are not told apart if this much of one is lost between them. Each that loses the second share is named.
TANGLED_HISTORIES = 0.5
TANGLED_SHARE = 0.1


@dataclass
class Findings:
    """Failures say that the estimate is probably wrong, doubts that it may be, and notes only inform.

    `measures` go beside the misfits. `resolution` is the width of a spot that the record does not resolve. `misfit`
    repeats the failure or the doubt that says that the record does not fit the stated problem. A result that
    `needs_confirming` passes only if its forward check does too.
    """

    failures: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    measures: dict[str, float] = field(default_factory=dict)
    resolution: float | None = None
    misfit: str = ""
    needs_confirming: bool = False

    @property
    def objection(self) -> str:
        """What speaks against the stated problem or the estimate, which no forward run can overrule."""
        return self.failures[0] if self.failures else self.misfit


def verdict_of(findings: Findings | None, warnings: Sequence[str]) -> str:
    """Return "failed", "doubtful", "passed", or "unchecked" if there were neither findings nor warnings."""
    if findings and findings.failures:
        return "failed"
    return "doubtful" if warnings else "passed" if findings else "unchecked"
