"""The settings that a user can give, checked."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from ..base import limits
from ..base.errors import InputError, nearest_hint
from ..base.validation import finite_number, one_of, positive_number, whole_number
from ..elements.families.registry import FAMILIES, MIXED
from ..elements.norms import NORMS
from ..linalg.backends import BACKENDS
from ..problem.noise import Noise
from ..problem.walls import Walls, parse_walls

MODELS = ("qrm", "corrected")
PRIORS = ("smooth", "tv")
SPACES = ("reduced", "full")


@dataclass(frozen=True)
class Settings:
    """None means automatic. `reconstruct` documents each setting."""

    model: str = "qrm"
    element: str | None = None
    n_modes: int | None = None
    window: float | None = None
    epsilon: float | None = None
    norm: str | None = None
    prior: str = "smooth"
    nonnegative: bool = False
    noise: Noise = field(default_factory=Noise)
    walls: Walls = field(default_factory=dict)
    background: float | None = None
    space: str | None = None
    refine: int | None = None
    rate: float = 1.0
    backend: str | None = None
    memory_limit: float | None = None
    progress: bool | None = None

    @property
    def sharp(self) -> bool:
        """Whether the prior recovers finer detail than the smooth one, which the forward map must then carry."""
        return self.nonnegative or self.prior == "tv"


SETTING_NAMES = tuple(entry.name for entry in fields(Settings))


def _flag(name: str, given: Any) -> bool:
    if not isinstance(given, bool | np.bool_):
        raise InputError(f"{name} must be True or False, got {given!r}.")
    return bool(given)


def _noise(name: str, given: Any) -> Noise:
    if isinstance(given, Mapping):
        return Noise(**{one_of(name, key, ("value", "flux", "relative")): level for key, level in given.items()})
    if not isinstance(given, Noise):
        raise InputError(
            f"{name}={given!r} does not say what kind of noise it is. Give standard deviations as "
            "Noise(value=..., flux=...) if it is additive, or Noise(relative=...) if it is multiplicative."
        )
    return given


def checked_rate(name: str, given: Any) -> float:
    if abs(rate := finite_number(name, given)) > 20:
        raise InputError(f"{name} must lie between -20 and 20, got {rate:g}. It has no unit; 1 suits most cases.")
    return rate


_CHECKS: dict[str, Any] = {
    "model": lambda name, given: one_of(name, given, MODELS),
    "element": lambda name, given: one_of(name, given, FAMILIES),
    "n_modes": lambda name, given: whole_number(name, given, 2, limits.MODES),
    "window": positive_number,
    "epsilon": positive_number,
    "norm": lambda name, given: one_of(name, given, NORMS),
    "prior": lambda name, given: one_of(name, given, PRIORS),
    "nonnegative": _flag,
    "noise": _noise,
    "walls": lambda _, given: parse_walls(given),
    "background": finite_number,
    "space": lambda name, given: one_of(name, given, SPACES),
    "refine": lambda name, given: whole_number(name, given, 0, 10),
    "rate": checked_rate,
    "backend": lambda name, given: one_of(name, given, BACKENDS),
    "memory_limit": positive_number,
    "progress": _flag,
}


def parse_settings(given: Mapping[str, Any]) -> Settings:
    """Check each setting and their combination. None and "auto" leave a setting automatic."""
    checked = {}
    for name, value in given.items():
        if name not in _CHECKS:
            raise InputError(f"There is no setting {name!r}. {nearest_hint(name, SETTING_NAMES)}")
        if value is not None and not (isinstance(value, str) and value == "auto"):
            checked[name] = _CHECKS[name](name, value)
    settings = Settings(**checked)
    _check_combination(settings)
    return settings


def _check_combination(settings: Settings) -> None:
    element = settings.element
    if settings.model == "qrm":
        for name, used in (
            ("walls", settings.walls),
            ("prior", settings.prior != "smooth"),
            ("nonnegative", settings.nonnegative),
        ):
            if used:
                raise InputError(f"The default model cannot use the setting {name}. Add model='corrected'.")
    elif element not in (None, *MIXED):
        raise InputError(f"model='corrected' uses element='p1' or 'p2', got {element!r}.")
    elif settings.norm is not None:
        raise InputError("norm belongs to the default model. For model='corrected' choose a prior instead.")
    if settings.space == "reduced" and element not in (None, *MIXED):
        raise InputError(f"space='reduced' uses element='p1' or 'p2', got {element!r}.")
    if element and settings.norm and NORMS[settings.norm] > NORMS[FAMILIES[element].highest_norm]:
        able = [name for name, family in FAMILIES.items() if NORMS[family.highest_norm] >= NORMS[settings.norm]]
        raise InputError(
            f"element={element!r} supports norms up to {FAMILIES[element].highest_norm!r}, got norm={settings.norm!r}. "
            f"Lower the norm, or use element={' or '.join(map(repr, able))}."
        )
