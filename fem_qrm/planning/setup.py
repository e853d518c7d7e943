"""Everything that is decided before a solve, for either model."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import sparse

from ..base.errors import BeyondPaperModel, InputError, format_point
from ..base.validation import Array
from ..elements.residual import Weighting
from ..elements.space import Space
from ..forward.walls import is_changing, wall_owners
from ..linalg.memory import MemoryRefusal
from ..meshing.body import Body
from ..meshing.grading import SLOPE, Grading
from ..meshing.regions import in_region, region_cells
from ..problem.coefficient import Coefficient
from ..problem.data import Readings, live_sensors, sensor_label, starting_level
from ..problem.history import Unknown, level_at
from ..problem.noise import NoiseLevel, noise_level, rms, rounding_step
from ..problem.operator import Operator, changing_terms, conductances, nonlinear_terms
from ..problem.release import Release
from ..problem.scaling import START
from ..problem.time_basis import STABLE_GAIN, Projector, noise_gain
from ..problem.walls import OPEN_BOUNDARY, Fixed, Neumann, Robin, common_level, exchanges, is_known, outside_level
from ..sensors.boundary import Sensors
from ..sensors.positions import likely_cause, near_boundary
from ..sensors.transfer import Transfer
from .bins import BinnedWindow, binned, whole_record
from .coverage import PARTIAL_DATA, require_coverage, watched_parts
from .histories.initial import HandedOn, nodal_values
from .histories.resolution import Pace
from .histories.sought import Sought, sought_in
from .histories.spans import Span, planned_spans
from .record import Record
from .refusals import Crowded, Margins
from .resolution import carried_spacing, finest_spacing, graded_count, room_to_refine, starting_spacing
from .scales import Scales, measure_scales
from .settings import Settings, lags_for, settings_about_f, switch_to_corrected
from .sizing import Sizing, holds_mesh, reads_fixed_wall, size_corrected_model, size_paper_model
from .tuning import (
    GAP_GAIN,
    LARGEST_SLIP,
    MOST_OPEN_ROWS,
    SUPPORTED_TIME,
    UNSTATED_DELAY,
    UNSTATED_SPAN,
    WIDEST_START,
    WORTH_REFINING,
)
from .weight import sample_weight
from .window import Window, choose_window, initial_time

# Noise is estimated from at least this many samples, past the window's end if need be.
_NOISE_SAMPLES = 40
# A first sample within this share of the diffusion time still shows the background.
_PROMPT = 0.01
# On trial the splines shrink by this factor, which cuts their error to a third.
_FINER = 1.45


@dataclass(frozen=True)
class Setup:
    """The scaled problem and the choices made for it.

    If the paper's model has the value or the flux on only a part of the boundary, `parts` holds that by its name.
    """

    settings: Settings
    scales: Scales
    window: Window
    sizing: Sizing
    sensors: Sensors
    times: Array
    parts: Mapping[str, Array] = field(default_factory=dict, kw_only=True)

    @property
    def body(self) -> Body:
        return self.sizing.body

    @property
    def space(self) -> Space:
        return self.sizing.space

    @property
    def result_space(self) -> Space:
        """The space on the user's mesh, which is `space` unless the work is done on another."""
        return self.sizing.given_space or self.space

    @cached_property
    def to_result(self) -> sparse.csr_array | None:
        """Interpolates from a coarser level to `result_space`. None if they are the same."""
        if self.result_space is self.space:
            return None
        return self.space.probes(self.result_space.points)[0]

    @cached_property
    def transfer(self) -> Transfer:
        return Transfer(self.sensors, self.space, self.body)

    @cached_property
    def lags(self) -> Array:
        """The scaled time constant of each sensor's value, shape (m,)."""
        return lags_for(self.settings, len(self.sensors.feet)) / self.window.length

    @cached_property
    def sought(self) -> tuple[Sought, ...]:
        """The unknown histories."""
        return sought_in(self.body.operator, self.settings.walls)

    @cached_property
    def has_events(self) -> bool:
        """Whether a true reading may turn sharply: under an unknown history, or a coefficient that changes."""
        return bool(self.sought) or is_changing(self.body, self.settings.walls)

    @cached_property
    def on_fixed_wall(self) -> Array:
        """Which sensors sit on a wall that is fixed at a known value, shape (m,)."""
        walls = self.settings.walls
        sensors = self.sensors
        owners = wall_owners(self.body, walls)[np.searchsorted(self.body.boundary, sensors.facets)]
        is_fixed = [isinstance(wall, Fixed) and is_known(wall) for wall in walls.values()]
        return np.asarray(sensors.on_boundary & np.array([*is_fixed, False])[owners])

    def projected(self, samples: Array, quantity: str) -> Array:
        """Return the sensors' coefficients, shape (m, N), with NaN for those that cannot be used."""
        coefficients = self.projector(samples, self._largest_gain)
        live = ~np.isnan(coefficients[:, 0])
        part = self.parts.get(quantity)
        if (key := (live.tobytes(), part is None or part.tobytes())) not in self._covered:
            require_coverage(self.body, self.scales, self.sensors, live, quantity, part)
            self._covered.add(key)
        return coefficients

    def on_watched_parts(self, record: Record) -> "Setup":
        """Return the set-up that takes a record's Cauchy data only where it has them, if long stretches have none."""
        live = {name: self._is_usable(getattr(record, name)) for name in ("value", "flux")}
        parts = watched_parts(self.body, self.scales, self.sensors, live)
        setup = replace(self, parts=parts)
        if parts and not setup.has_cauchy_data.any():
            raise InputError(
                "The paper's model needs value and flux together on at least one whole facet, between sensors, and "
                f"these have no such stretch. Add sensors, or set refine. {PARTIAL_DATA}"
            )
        return setup

    def _is_usable(self, samples: Array) -> Array:
        return np.asarray(~np.isnan(self.projector(samples, self._largest_gain)[:, 0]))

    @cached_property
    def weighting(self) -> Weighting:
        """That of the paper's functional."""
        shape = self.space.facet_basis.dx.shape
        known = {
            f"has_{name}": (self.transfer.from_surface @ part > 0).reshape(shape) for name, part in self.parts.items()
        }
        weight = self.settings.weight
        return Weighting(None if weight is None else partial(sample_weight, weight, self.body), **known)

    @property
    def has_cauchy_data(self) -> Array:
        """Which facets of the boundary have both the value and the flux throughout, shape (facets,)."""
        has_both = self.weighting.has_value & self.weighting.has_flux
        return np.asarray(np.broadcast_to(has_both, self.space.facet_basis.dx.shape).all(axis=1))

    @cached_property
    def projector(self) -> Projector:
        return Projector(self.window.basis, self.window.s)

    @cached_property
    def _largest_gain(self) -> float:
        return GAP_GAIN * max(STABLE_GAIN, noise_gain(self.window.basis, self.projector.s))

    @cached_property
    def _covered(self) -> set[Any]:
        return set()

    def record(self, data: Readings, value: Array, flux: Array, resolution: float) -> Record:
        """Scale the screened samples of the window."""
        background = self.settings.background
        if background is None:
            background = self._starting_level(value)
        is_prompt = self.window.s[0] * self.window.length <= _PROMPT * self.scales.sensor_time
        saw_background = is_prompt or self.settings.background is not None
        return Record(data, background, value - background, flux * self.body.flux_scale, saw_background, resolution)

    def noise(self, record: Record) -> tuple[NoiseLevel, NoiseLevel]:
        """Return the noise on the scaled value and flux: as stated, or else estimated."""
        if record.flux_factor not in record.noise_levels:
            record.noise_levels[record.flux_factor] = self._estimated_noise(record)
        return record.noise_levels[record.flux_factor]

    def _estimated_noise(self, record: Record) -> tuple[NoiseLevel, NoiseLevel]:
        first = self.window.columns[0]
        stated = self.settings.noise
        data = record.data
        span = slice(first, max(self.window.columns[-1] + 1, first + _NOISE_SAMPLES))
        scale = self.body.flux_scale * abs(record.flux_factor)
        flux_noise = None if stated.flux is None else stated.flux * scale
        times = data.times[span]
        has_events = self.has_events
        return (
            noise_level(times, data.value[:, span] - record.background, stated.value, stated.relative, has_events),
            noise_level(times, data.flux[:, span] * scale, flux_noise, stated.relative, has_events),
        )

    def reported_settings(self) -> dict[str, Any]:
        """Return the settings that a result lists, as far as they are known before the solve."""
        given = self.settings
        sizing = self.sizing
        settings: dict[str, Any] = {
            "model": given.model,
            "element": self.space.name,
            "space": sizing.kind,
            "refine": sizing.refine,
            "window": self.window.length,
            "n_modes": self.window.n_modes,
            "rate": given.rate,
        }
        settings |= {"at_rest": True} if given.at_rest else {}
        return settings | ({"backend": sizing.plan.backend} if sizing.plan else {})

    def reported_sizes(self) -> dict[str, int]:
        mesh = self.result_space.mesh
        return {
            "vertices": int(mesh.nvertices),
            "cells": int(mesh.nelements),
            "sensors": len(self.sensors.feet),
            "samples": len(self.window.columns),
        }

    def likely_flux(self, amplitude: float) -> float:
        """Return the scaled flux that a change of `amplitude` in the value drives across the body's depth."""
        return amplitude * self.scales.depth * self.window.length / self.scales.diffusion_time

    def _starting_level(self, value: Array) -> float:
        if (level := starting_level(value)) is not None:
            return level
        outside = [
            outside_level(wall)
            for wall in filter(is_known, self.settings.walls.values())
            if isinstance(wall, Fixed | Robin)
        ]
        return float(np.median([level_at(level, np.array([self.window.start])) for level in outside or [0.0]]))


@dataclass(frozen=True)
class CorrectedSetup(Setup):
    """What the corrected model needs besides, at one resolution.

    Attributes
    ----------
    grading : the spacings of the splines that make up f, scaled
    share : the part of the volume in which f may leave the background
    given_body, data : what the set-up was made for
    spans : if the record is too long for one solve, all of them. The `window` is the first.
    whole_signal : for any of those, the spread of the values over all of them. A quiet span has none of its own.
    """

    window: BinnedWindow
    grading: Grading
    share: float
    given_body: Body
    data: Readings
    spans: tuple[Span, ...] = ()
    whole_signal: float = 0.0

    @property
    def spacing(self) -> float:
        """That of the finest splines."""
        return self.grading.finest

    @property
    def starting_spacing(self) -> float:
        """That of the first splines, to which the body may return where it has no detail."""
        return starting_spacing(self.scales, self.body.dim, self.share)

    @property
    def even_spacing(self) -> float:
        """What the mesh and the unknown flux follow all over the body, even where f needs less."""
        return min(self.grading.coarsest, self.starting_spacing)

    @property
    def margins(self) -> Margins:
        return Margins.of(self.given_body, self.scales, self.window, self.starting_spacing)

    def count(self, grading: Grading) -> float:
        """Return about how many splines a grading has."""
        return graded_count(self.scales, self.body.dim, self.share, grading)

    @cached_property
    def stated_start(self) -> float:
        """The user's. That of the window moves if it is estimated."""
        return initial_time(self.data, self.settings)

    @property
    def start_doubt(self) -> float:
        """The standard deviation of an estimated start's prior, as stated or from the record's own spans of time."""
        first, last = self.times[self.window.columns[[0, -1]]] - self.stated_start
        return self.settings.estimate.get(START) or float(max(UNSTATED_DELAY * first, UNSTATED_SPAN * last))

    @property
    def latest_start(self) -> float:
        """Any later one would leave less than half of the samples."""
        times = self.times[self.window.columns]
        return float(min(np.median(times), times[-1] - UNSTATED_SPAN * (times[-1] - self.stated_start)))

    def restated(self, operator: Operator, settings: Settings) -> "CorrectedSetup":
        """Return the same samples, bins and mesh for another problem. Further contacts make another space."""
        body = replace(self.body, operator=operator)
        is_same = tuple(conductances(operator)) == self.space.contacts
        sizing = replace(self.sizing, body=body, space=self.space if is_same else Space.on(body, self.space.family))
        return replace(self, sizing=sizing, settings=settings)

    def started_at(self, start: float) -> "CorrectedSetup":
        """Return the same samples, bins and mesh for another start. Any samples before it show f itself."""
        window = self.window
        length = window.start + window.length - start
        stretch = length / window.length
        moved = replace(
            window,
            start=start,
            length=length,
            s=((self.times[window.columns] - start) / length).clip(0, 1),
            quickest=window.quickest / stretch,
            passing=window.passing * stretch,
            onsets=window.onsets / stretch,
        )
        body, given = (replace(one, duration=length) for one in (self.body, self.given_body))
        if start < body.span[0]:
            body, given = (one.over(start, one.span[1]) for one in (body, given))
        return replace(self, window=moved, sizing=replace(self.sizing, body=body), given_body=given)

    def spacing_near(self, points: Array, slope: float = SLOPE) -> Array:
        """Return the size of the detail that reaches scaled points, shape (p, d), from the splines."""
        return self.grading.spacing_near(points, drift_length=self.scales.drift_length, slope=slope)

    def reported_settings(self) -> dict[str, Any]:
        given = self.settings
        settings = super().reported_settings()
        settings |= {} if given.lag is None else {"lag": given.lag.tolist()}
        settings |= {} if given.release is None else {"release": given.release}
        if given.initial is not None:
            settings["initial"] = "handed on" if isinstance(given.initial, HandedOn) else given.initial.in_words
        return settings | {"prior": given.prior, "nonnegative": given.nonnegative}

    def finest_even_spacing(self, may_refine_mesh: bool) -> float:
        """Return the finest spacing that the whole body can have."""
        settings = self._for_refining(may_refine_mesh)
        return finest_spacing(self.given_body, self.scales, self.share, reads_fixed_wall(self.data, settings), settings)

    def finest_local_spacing(self, may_refine_mesh: bool) -> Array:
        """Return the finest spacing that the cells round each unknown can be made to carry, shape (n,)."""
        settings = self.settings
        if may_refine_mesh and not holds_mesh(settings):
            return np.zeros(self.space.size)
        body = self.body
        carried = carried_spacing(body, settings.element or "p2", reads_fixed_wall(self.data, settings))
        unknowns = self.space.dofs.element_dofs
        sizes = np.bincount(unknowns.ravel(), np.tile(body.cell_sizes, len(unknowns))) / np.bincount(unknowns.ravel())
        return np.asarray(sizes * carried / body.cell_size / WORTH_REFINING[body.dim])

    def refined(self, grading: Grading, may_refine_mesh: bool) -> "CorrectedSetup | None":
        """Return the set-up for finer splines, or None if it does not fit in memory."""
        settings = self._for_refining(may_refine_mesh)
        window = binned(self.window, self.scales, grading.finest, settings, self.window.pace)
        if self.sizing.is_graded and not may_refine_mesh:
            return replace(self, window=window, grading=grading)
        try:
            sizing = size_corrected_model(
                self.given_body, self.scales, window, grading, self.share, self.data, settings
            )
        except InputError:
            # The diagnosis says so if that harms the answer.
            return None
        sensors = self.sensors
        if sizing.refine != self.sizing.refine or sizing.is_graded or self.sizing.is_graded:
            sensors = Sensors(sizing.body, self.data.points, sensors.on_boundary)
        elif sizing.space.name == self.space.name:
            sizing = replace(self.sizing, cost=sizing.cost)
        return replace(self, window=window, sizing=sizing, sensors=sensors, grading=grading)

    def with_open_history(self, may_refine_mesh: bool) -> "CorrectedSetup | None":
        """Return the set-up that takes the flux where there is no wall as an unknown history, if that is affordable."""
        walls = self.settings.walls | {OPEN_BOUNDARY: Neumann(Unknown(along_wall=True))}
        settings = replace(self.settings, walls=walls)
        pace = Pace.of(self.given_body, self.scales, self.data, settings)
        setup = replace(self, settings=settings, window=replace(self.window, pace=pace))
        freed = setup.refined(self.grading, may_refine_mesh)
        quantities = sum(int((~np.isnan(part).all(axis=1)).sum()) for part in (self.data.value, self.data.flux))
        return freed if freed and quantities * freed.window.n_modes <= MOST_OPEN_ROWS else None

    def _for_refining(self, may_refine_mesh: bool) -> Settings:
        is_held = self.settings.element or not may_refine_mesh
        return replace(self.settings, refine=self.sizing.refine) if is_held else self.settings

    def finer(self) -> "CorrectedSetup | None":
        """Return the next finer elements with the splines that they carry, in the same bins, if they are affordable."""
        refine = self.sizing.refine + (self.space.degree == 2)
        settings = replace(self.settings, element="p2", refine=refine)
        body = self.given_body
        scales = self.scales
        if refine > max(room_to_refine(body), self.sizing.refine):
            return None
        finest = finest_spacing(body, scales, self.share, reads_fixed_wall(self.data, settings), settings)
        grading = self.grading.scaled(float(np.clip(finest / self.even_spacing, 1 / _FINER, 1)))
        if self.sizing.is_graded:
            # Its cells follow the splines.
            settings = self.settings
        try:
            sizing = size_corrected_model(body, scales, self.window, grading, self.share, self.data, settings)
        except InputError:
            return None
        sensors = Sensors(sizing.body, self.data.points, self.sensors.on_boundary)
        return replace(self, sizing=sizing, sensors=sensors, grading=grading)

    @property
    def asks_for_histories(self) -> bool:
        """Whether the user has made any unknown. That of an open boundary is only a means."""
        return any(one.name != OPEN_BOUNDARY for one in self.sought)

    @property
    def may_begin_midway(self) -> bool:
        """Whether f may be no more than what the histories had done by the start."""
        return self.asks_for_histories and self.settings.initial is None and not settings_about_f(self.settings)

    @property
    def is_initial_stated(self) -> bool:
        """Whether the user gave f. One that the span before has handed on is not theirs."""
        return isinstance(self.settings.initial, Coefficient)

    @cached_property
    def initial(self) -> Array | None:
        """The initial state at the unknowns of the space, if it is known."""
        known = self.settings.initial
        if isinstance(known, Coefficient):
            return nodal_values(known, self.body, self.space)
        return self.handed_on.nodal if self.handed_on else None

    @cached_property
    def handed_on(self) -> HandedOn | None:
        known = self.settings.initial
        return known.on(self.space) if isinstance(known, HandedOn) else None

    def _starting_level(self, value: Array) -> float:
        if self.initial is None:
            return super()._starting_level(value)
        return float(np.median(self.initial))

    @cached_property
    def release(self) -> Release | None:
        return Release.of(self.settings.release, self.window.start)

    @property
    def shows_background(self) -> bool:
        """Whether the constant in f is the background by itself: outside a support, or before a release."""
        return self.settings.support is not None or self.release is not None

    @cached_property
    def ambient_level(self) -> float | None:
        """The level that the walls draw the body towards at the start, if they name just one."""
        return common_level(filter(exchanges, self.settings.walls.values()), self.window.start)

    @cached_property
    def fixed_level(self) -> float | None:
        """The same for the fixed walls alone."""
        return common_level(
            (wall for wall in self.settings.walls.values() if isinstance(wall, Fixed)), self.window.start
        )

    @cached_property
    def in_support(self) -> Array:
        """Which unknowns of the space may leave the background, shape (n,)."""
        # An unknown of any cell that reaches outside is held, so that f is the background all through that cell.
        unknowns = self.space.dofs.element_dofs
        x = self.body.physical(self.space.points.T[:, unknowns])
        inside = np.broadcast_to(
            in_region(self.body.mesh, "support", self.settings.support, x, np.arange(unknowns.shape[1])), unknowns.shape
        )
        allowed = np.ones(self.space.size, dtype=bool)
        allowed[unknowns[:, ~inside.all(axis=0)]] = False
        if not allowed.any():
            raise InputError("support is narrower than the mesh's cells. Widen it, or set refine.")
        return allowed


def prepare(body: Body, data: Readings, settings: Settings, watching: Array | None = None) -> Setup:
    """Check that body and record belong together, and choose what was left automatic, but for the model.

    If the sensors that are `watching` cover only a part of the boundary, the paper's window is chosen for what they can
    support. By default it is chosen for all the body to reach a live sensor.
    """
    if settings.model == "corrected":
        return prepare_corrected(body, data, settings)
    if sought_in(body.operator, settings.walls):
        raise BeyondPaperModel(
            f"The paper's model cannot find an Unknown history. Use {switch_to_corrected(settings)}.",
            "a history is unknown",
        )
    if body.operator.contact:
        raise BeyondPaperModel(
            f"The paper's model cannot take a contact, since its u has no jumps. Use {switch_to_corrected(settings)}.",
            "two parts touch imperfectly",
        )
    reasons = [f"{name} depends on u" for name in nonlinear_terms(body.operator) if name != "reaction"]
    for reason in reasons + [f"{name} depends on t" for name in changing_terms(body.operator)]:
        raise BeyondPaperModel(
            f"{reason}, which the paper's model cannot take. Use {switch_to_corrected(settings)}.", reason
        )
    on_boundary, scales = _survey(body, data, settings, watching)
    stretch = 1.0
    if watching is not None:
        scales = replace(scales, sensor_time=min(scales.sensor_time, SUPPORTED_TIME * scales.diffusion_time))
        stretch = scales.sensor_time / scales.diffusion_time
    window = choose_window(data, scales, settings)
    sizing = size_paper_model(replace(body, duration=window.length), scales, window, data, settings, stretch)
    return Setup(settings, scales, window, sizing, Sensors(sizing.body, data.points, on_boundary), data.times)


def prepare_corrected(body: Body, data: Readings, settings: Settings, is_span: bool = False) -> CorrectedSetup:
    """Set up the coarsest resolution. The record decides later whether to refine it.

    If its histories are too long for one solve, set up the first span, unless it `is_span` of a longer one already.
    """
    on_boundary, scales = _survey(body, data, settings)
    require_slight_slips(body, settings)
    is_closed = bool((wall_owners(body, settings.walls) >= 0).all())
    sees_from_outside = bool(on_boundary[live_sensors(data)].all()) and settings.support is None
    share = share_of_support(body, settings.support)
    spacing = starting_spacing(scales, body.dim, share)
    levels = [*map(outside_level, settings.walls.values()), body.ambient]
    pace = Pace.of(body, scales, data, settings)
    if pace and START in settings.estimate:
        raise InputError(
            "estimate names 'start', which cannot be sought beside an Unknown history, since that can make up for any "
            "start. Give start=, or state the history."
        )
    if settings.initial and is_closed and not (pace or settings.estimate):
        raise InputError(
            "initial= gives the initial state, and nothing else is unknown. Make a wall or a heating Unknown(), name "
            "something in estimate=, or use simulate."
        )
    whole = whole_record(data, scales, levels, is_closed, sees_from_outside, settings, pace is not None)
    spans = planned_spans(pace, scales, whole, data, settings) if pace and not is_span else ()
    signal = 0.0
    if spans:
        signal = rms(np.ma.masked_invalid(data.value[:, whole.columns]).anom(axis=1).filled(np.nan))
        # A quiet span would not show the rounding.
        if settings.noise.resolution is None:
            settings = replace(settings, noise=replace(settings.noise, resolution=rounding_step(data.value) or None))
        first = replace(settings, start=whole.start, window=spans[0].end - whole.start)
        whole = whole_record(data, scales, levels, is_closed, sees_from_outside, first, True)
    window = binned(whole, scales, spacing, settings, pace)
    _require_start_within_reach(window.length, settings)
    body = replace(body, duration=window.length)
    grading = Grading(spacing)
    try:
        sizing = size_corrected_model(body, scales, window, grading, share, data, settings)
    except MemoryRefusal as refusal:
        raise Crowded(str(refusal), Margins.of(body, scales, window, spacing)) from None
    sensors = Sensors(sizing.body, data.points, on_boundary)
    setup = CorrectedSetup(settings, scales, window, sizing, sensors, data.times, grading, share, body, data)
    return replace(setup, spans=spans, whole_signal=signal)


def _survey(body: Body, data: Readings, settings: Settings, watching: Array | None = None) -> tuple[Array, Scales]:
    on_boundary = near_boundary(body, data.points)
    live = live_sensors(data) if watching is None else watching
    _require_suitable_sensors(body, data, on_boundary, settings)
    return on_boundary, measure_scales(body, body.frame.scaled(data.points[live]), on_boundary[live])


def require_slight_slips(body: Body, settings: Settings) -> None:
    position = settings.noise.position or 0.0
    # The frame's length is half the body's longest side.
    if position > LARGEST_SLIP * 2 * body.frame.length:
        raise InputError(
            f"Noise.position is {position:g}, in a body that is {2 * body.frame.length:.3g} across. Give it in the "
            f"unit of the mesh, and at most {LARGEST_SLIP:.0%} of that."
        )


def _require_start_within_reach(length: float, settings: Settings) -> None:
    doubt = settings.estimate.get(START) or 0.0
    if doubt > WIDEST_START * length:
        raise InputError(
            f"estimate['start'] is {doubt:g}, but the window ends only {length:g} after the start. Give it in the "
            f"record's unit of time, and at most {WIDEST_START:g} times that. Or state an earlier start."
        )


def share_of_support(body: Body, support: Any) -> float:
    while support is not None and body.mesh.nelements < 5000:
        body = body.refined(1)
    return float(body.cell_measures[region_cells(body, "support", support)].sum() / body.cell_measures.sum())


def _require_suitable_sensors(body: Body, data: Readings, on_boundary: Array, settings: Settings) -> None:
    inner_flux = ~on_boundary & ~np.isnan(data.flux).all(axis=1)
    if inner_flux.any():
        first = inner_flux.argmax()
        raise InputError(
            f"{inner_flux.sum()} sensors with a flux are far from the mesh's boundary, where alone a flux has a "
            f"direction; the first is {sensor_label(data, first)} at {format_point(data.points[first])}. If they are "
            f"meant to be inside, give NaN as their flux. {likely_cause(body, data.points)}"
        )
    inner = ~on_boundary & live_sensors(data)
    if inner.any() and settings.model == "qrm":
        raise BeyondPaperModel(
            f"{inner.sum()} sensors are inside the body, far from the mesh's boundary, and the paper's model takes "
            f"only boundary data. Use model='corrected'. {likely_cause(body, data.points)}",
            "some sensors are inside the body",
        )
    lags_for(settings, len(data.points))
