"""The logarithms of the estimated factors, and their prior."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ....base.validation import Array
from ....planning.settings import Settings
from ....problem.scaling import stated_doubt
from .. import tuning


@dataclass(frozen=True)
class Parameters:
    """The `values` of d logarithms, which are 0 at the guess, and the `deviations` of their Gaussian prior."""

    names: list[str]
    values: Array
    deviations: Array

    @classmethod
    def of(cls, settings: Settings, factors: Mapping[str, float], names: Sequence[str]) -> "Parameters":
        values = np.log([factors.get(name, 1.0) for name in names])
        deviations = [stated_doubt(settings.estimate, name) or tuning.FACTOR_LOG_STD for name in names]
        return cls(list(names), values, np.array(deviations))

    @property
    def precisions(self) -> Array:
        return self.deviations**-2.0

    def factors_after(self, step: Array) -> dict[str, float]:
        return dict(zip(self.names, np.exp(self.values + step).tolist(), strict=True))
