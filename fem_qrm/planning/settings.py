"""The settings that a user can give, checked."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np

from ..base import limits
from ..base.errors import InputError, nearest_hint
from ..base.validation import Array, finite_number, one_of, positive_number, real_array, whole_number
from ..elements.families.registry import FAMILIES, MIXED
from ..elements.norms import NORMS
from ..linalg.backends import BACKENDS
from ..problem.coefficient import Coefficient
from ..problem.history import Series
from ..problem.noise import Noise
from ..problem.release import parse_release
from ..problem.scaling import START
from ..problem.walls import Walls, parse_walls
from .histories.initial import HandedOn

MODELS = ("qrm", "corrected")
SPACES = ("reduced", "full")
# A wider doubt in a factor is a percentage, or has the unit of the coefficient.
_WIDEST_DOUBT = 2.5


@dataclass(frozen=True)
class Settings:
    """None means automatic. `reconstruct` documents each setting."""

    model: str = "auto"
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
    start: float | None = None
    at_rest: bool = False
    lag: Any = None
    support: Any = None
    release: float | Series | None = None
    estimate: Mapping[str, float | None] = field(default_factory=dict)
    keep_weights: bool = False
    check: bool = True
    weight: Coefficient | None = None
    initial: Coefficient | HandedOn | None = None


SETTING_NAMES = tuple(entry.name for entry in fields(Settings))


def _flag(name: str, given: Any) -> bool:
    if not isinstance(given, bool | np.bool_):
        raise InputError(f"{name} must be True or False, got {given!r}.")
    return bool(given)


def _noise(name: str, given: Any) -> Noise:
    if isinstance(given, Mapping):
        return Noise(
            **{one_of(name, key, [entry.name for entry in fields(Noise)]): level for key, level in given.items()}
        )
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


def _lag(name: str, given: Any) -> Array:
    lags = real_array(name, given)
    if lags.ndim > 1 or (lags < 0).any():
        raise InputError(f"{name} must be a time constant of zero or more, or one for each sensor; got {given!r:.60}.")
    return lags


def _support(name: str, given: Any) -> Any:
    if not (isinstance(given, str) or callable(given)):
        raise InputError(
            f"{name} must be a formula such as 'hypot(x, y) < 45', a function, or a subdomain's name; got "
            f"{given!r:.60}."
        )
    return given


def _estimate(name: str, given: Any) -> dict[str, float | None]:
    """Return the prior deviation of each name, or None for a mere guess."""
    names = [given] if isinstance(given, str) else given
    if not isinstance(names, list | tuple | Mapping) or not all(isinstance(entry, str) for entry in names):
        raise InputError(
            f"{name} must be a list of names such as ['A', 'c', 'robin'], or a dict of their standard deviations such "
            f"as {{'A': 0.08}}; got {given!r:.60}."
        )
    if not isinstance(given, Mapping):
        return dict.fromkeys(names)
    return {entry: _prior_deviation(f"{name}[{entry!r}]", entry, deviation) for entry, deviation in given.items()}


def _prior_deviation(name: str, entry: str, given: Any) -> float | None:
    if given is None or (isinstance(given, str) and given == "auto"):
        return None
    deviation = positive_number(name, given)
    if entry != START and deviation > _WIDEST_DOUBT:
        raise InputError(
            f"{name} is {deviation:g}, but it is the standard deviation of a factor's logarithm, without a unit: 0.08 "
            f"for 8%. Give at most {_WIDEST_DOUBT:g}."
        )
    return deviation


_CHECKS: dict[str, Any] = {
    "model": lambda name, given: one_of(name, given, MODELS),
    "element": lambda name, given: one_of(name, given, FAMILIES),
    "n_modes": lambda name, given: whole_number(name, given, 2, limits.MODES),
    "window": positive_number,
    "epsilon": positive_number,
    "norm": lambda name, given: one_of(name, given, NORMS),
    "prior": lambda _, given: str(given).lower(),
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
    "start": finite_number,
    "at_rest": _flag,
    "lag": _lag,
    "support": _support,
    "release": parse_release,
    "estimate": _estimate,
    "keep_weights": _flag,
    "check": _flag,
    "weight": lambda name, given: Coefficient(name, given, 0),
    "initial": lambda name, given: Coefficient(name, given, 0),
}


def parse_settings(given: Mapping[str, Any]) -> Settings:
    """Check each setting and their combination. None and "auto" leave a setting automatic.

    The priors lie in a higher layer, which checks the name of one.
    """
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
    needed = corrected_settings(settings)
    if needed and settings.model == "qrm":
        raise InputError(f"The paper's model cannot use the setting {needed[0]}. Use model='corrected'.")
    if needed or settings.model == "corrected":
        cause = f" The setting {needed[0]} needs that model." if needed else ""
        if element not in (None, *MIXED):
            raise InputError(f"model='corrected' uses element='p1' or 'p2', got {element!r}.{cause}")
        for name in ("norm", "weight"):
            if getattr(settings, name) is not None:
                raise InputError(
                    f"{name} belongs to the paper's model. For model='corrected' choose a prior instead.{cause}"
                )
    if START in settings.estimate and (settings.at_rest or isinstance(settings.release, Series)):
        cause = "at_rest takes the samples before it for zero" if settings.at_rest else "a release series fixes it"
        raise InputError(f"estimate names 'start', but {cause}. Leave one of them out.")
    if settings.initial is not None and (about_f := settings_about_f(settings)):
        raise InputError(f"{about_f[0]} is for an initial state that is sought, and initial= gives it. Leave one out.")
    if settings.space == "reduced" and element not in (None, *MIXED):
        raise InputError(f"space='reduced' uses element='p1' or 'p2', got {element!r}.")
    if element and settings.norm and NORMS[settings.norm] > NORMS[FAMILIES[element].highest_norm]:
        able = [name for name, family in FAMILIES.items() if NORMS[family.highest_norm] >= NORMS[settings.norm]]
        raise InputError(
            f"element={element!r} supports norms up to {FAMILIES[element].highest_norm!r}, got norm={settings.norm!r}. "
            f"Lower the norm, or use element={' or '.join(map(repr, able))}."
        )


def settings_about_f(settings: Settings) -> list[str]:
    """Return the names of those in use that say how to seek f."""
    used = {
        "prior": settings.prior != "smooth",
        "nonnegative": settings.nonnegative,
        "support": settings.support is not None,
        "release": settings.release is not None,
        "epsilon": settings.epsilon is not None,
        "An estimate of 'start'": START in settings.estimate,
    }
    return [name for name, is_used in used.items() if is_used]


def without_settings_about_f(settings: Settings) -> Settings:
    """Return the settings for a later part of the record, of whose start the user has said nothing."""
    return replace(settings, prior="smooth", nonnegative=False, support=None, release=None, epsilon=None)


def corrected_settings(settings: Settings) -> list[str]:
    """Return the names of the settings in use that only the corrected model can honour."""
    noise = settings.noise
    used = {
        "walls": settings.walls,
        "prior": settings.prior != "smooth",
        "nonnegative": settings.nonnegative,
        "lag": settings.lag is not None and settings.lag.any(),
        "support": settings.support is not None,
        "release": settings.release is not None,
        "estimate": settings.estimate,
        "initial": settings.initial is not None,
        "noise with an offset, correlated or shared part": noise.offset or noise.correlated or noise.shared,
        "noise with a gain or a position": noise.gain or noise.position,
    }
    return [name for name, is_used in used.items() if is_used]


def paper_settings(settings: Settings) -> list[str]:
    """Return the names of the settings in use that only the paper's model can honour."""
    used = {"norm": settings.norm, "weight": settings.weight, "element": settings.element not in (None, *MIXED)}
    return [name for name, is_used in used.items() if is_used]


def switch_to_corrected(settings: Settings) -> str:
    """Return what a user must write to move from the paper's model to the corrected one."""
    barred = paper_settings(settings)
    return "model='corrected'" + f", without {' and '.join(barred)}" * bool(barred)


def lags_for(settings: Settings, count: int) -> Array:
    """Return the time constant of each of `count` sensors."""
    if settings.lag is not None and settings.lag.shape not in ((), (count,)):
        raise InputError(f"lag must be one number, or one for each of the {count} sensors; got {len(settings.lag)}.")
    return np.broadcast_to(0.0 if settings.lag is None else settings.lag, count)


_PHYSICS = ("noise", "at_rest", "walls", "lag", "release", "support", "estimate", "initial")


def second_opinion(given: Settings, start: float) -> Settings:
    """Return the corrected model's plain settings for the same physics and record."""
    physics = {name: getattr(given, name) for name in _PHYSICS}
    return Settings(model="corrected", start=start, memory_limit=given.memory_limit, **physics)
