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
# Its picture is wrong if it differs this much from the corrected model's.
DISAGREEMENT = 0.37

# Unexplained shares of the signal in the corrected model: at which causes are sought, and at which it fails anyway.
WORTH_EXPLAINING = 0.04
MISFIT = 0.08
# No noise explains a misfit of the flux of this many times its size.
LOST_FLUX = 1.5
# Errors of gain and offset may excuse this much, once the gains are at their limit.
EXCUSED_MISFIT = 0.2
# A factor on A or on the flux is tried if its score is this many standard errors.
SCORE_LIMIT = 5.0
# The flux's own noise makes any record favour less of it. So if the logarithm of A is known to FIRM_A, and the
# score cannot be a sign of a wrong A, it takes more.
SCORE_LIMIT_BESIDE_FIRM_A = 12.0
FIRM_A = 0.01
# A smaller change in the logarithm of either factor is no mistake, nor is one that moves the picture less than this.
HARMLESS = {"A": 0.06, "flux": 0.1}
HARMLESS_SHIFT = 0.08
# A cause must gain this much log evidence, which is more than the prior's own tastes can supply, and leave at most this
# share of a misfit that was worth explaining.
CAUSE_EVIDENCE = 60.0
CAUSE_LEAVES = 0.4
# And this much more, if it leaves no source to speak of.
EMPTY_BODY = 120.0
# A record cannot test A if it knows its logarithm no better than this.
UNTESTED = 0.25
# A picture is a guess if its standard deviation is as large as itself. The fewer patterns the data fix, the less sure
# are the prior's own size and length: with this many, half as large is enough, and with fewer, the share below raises
# a doubt.
FEW_PATTERNS = 10
GUESSWORK_WITH_FEW = 0.25
# Splines that are estimated to miss this share of the source are about as far apart as it is wide, and miss far more.
UNRESOLVED = 0.02


@dataclass
class Findings:
    """Failures say that the picture is probably wrong, doubts that it may be, and notes only inform.

    `measures` go beside the misfits.
    """

    failures: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    measures: dict[str, float] = field(default_factory=dict)


def verdict_of(findings: Findings | None, warnings: Sequence[str]) -> str:
    """Return "failed", "doubtful", "passed", or "unchecked" if there were neither findings nor warnings."""
    if findings and findings.failures:
        return "failed"
    return "doubtful" if warnings else "passed" if findings else "unchecked"
