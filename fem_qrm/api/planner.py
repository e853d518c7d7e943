"""Choose the model, and set it up."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..base.errors import BeyondPaperModel, InputError, collected_warnings, warn
from ..base.progress import Progress
from ..diagnosis.inputs import assumed_capacity, blurred_switches, require_matching_flux, sensors_on_contacts
from ..diagnosis.screening.saturation import screened_record
from ..meshing.body import Body
from ..meshing.simplices import Mesh
from ..methods.corrected import CorrectedMethod
from ..methods.paper import PaperMethod
from ..methods.spans import SpannedMethod
from ..models.corrected.priors.registry import prior_named
from ..planning.coverage import require_information
from ..planning.record import Record
from ..planning.settings import Settings, corrected_settings, paper_settings, parse_settings
from ..planning.setup import CorrectedSetup, Setup, prepare
from ..planning.window import initial_time
from ..problem.data import Readings, live_sensors
from ..problem.linearisation import linearisation_of
from ..problem.operator import Operator
from ..problem.release import require_definite_release

_CORRECTED = "The corrected model was used, because {}."
_PAPER = "The paper's model was used, since it can take this input. model='corrected' is more accurate, and slower."


def checked_settings(given: Mapping[str, Any]) -> Settings:
    """Check a user's settings, the prior included."""
    settings = parse_settings(given)
    prior = prior_named(settings.prior)
    if settings.epsilon is not None and not prior.takes_epsilon:
        raise InputError(
            f"prior={prior.name!r} has no penalty for epsilon to weigh. Leave epsilon out, or use another prior."
        )
    return settings


def body_for(mesh: Mesh, operator: Operator, data: Readings, settings: Settings) -> Body:
    """Return the scaled problem, with any nonlinear terms made linear over the range of the record."""
    require_definite_release(operator, settings.release)
    linearisation = linearisation_of(operator, settings.walls, data, settings.background)
    body = Body.of(mesh, operator, linearisation, data.points[live_sensors(data)])
    # The plan repeats any warning about it.
    with collected_warnings(silent=True):
        start = initial_time(data, settings)
    return body.over(start, start + settings.window if settings.window else float(data.times[-1]))


def plan(body: Body, data: Readings, settings: Settings) -> tuple[Setup, Record, tuple[str, ...]]:
    """Return the set-up, the screened record, and notes on what was chosen or assumed."""
    require_matching_flux(data, body.operator)
    setup, record, notes = _with_model(body, data, settings)
    boundary = [body.true_boundary.note] if body.true_boundary else []
    assumed = *assumed_capacity(body), *sensors_on_contacts(setup, data), *blurred_switches(setup)
    return setup, record, (*notes, *boundary, *assumed)


def method_for(
    setup: Setup, data: Readings, first: Record, progress: Progress, largest_overlap: float
) -> CorrectedMethod | PaperMethod:
    """Return the method that a plan is for, ready for records like `data`."""
    if isinstance(setup, CorrectedSetup):
        return (SpannedMethod if setup.spans else CorrectedMethod)(setup, data, first, progress, largest_overlap)
    return PaperMethod(setup, data, first, progress)


def _with_model(body: Body, data: Readings, settings: Settings) -> tuple[Setup, Record, tuple[str, ...]]:
    if settings.model != "auto":
        planner = _planned_on_parts if settings.model == "qrm" else _planned
        return *planner(body, data, settings), ()
    needed = corrected_settings(settings)
    reason = f"the paper's cannot use the setting {needed[0]}" if needed else ""
    is_free = not paper_settings(settings)
    if not needed and is_free and body.has_axis:
        reason = "the error of the paper's gathers on an axis"
    if not reason:
        try:
            with collected_warnings(silent=True) as heard:
                planned = _planned(body, data, replace(settings, model="qrm"))
        except BeyondPaperModel as limit:
            if not is_free:
                raise
            reason = f"{limit.reason}, which the paper's cannot take"
        else:
            for message in heard:
                warn(message)
            return *planned, (_PAPER,)
    return *_planned(body, data, replace(settings, model="corrected")), (_CORRECTED.format(reason),)


def _planned(body: Body, data: Readings, settings: Settings) -> tuple[Setup, Record]:
    setup = prepare(body, data, settings)
    return _with_enough_data(setup, screened_record(setup, data))


def _planned_on_parts(body: Body, data: Readings, settings: Settings) -> tuple[Setup, Record]:
    """Let the paper's model take the Cauchy data only where there are any."""
    has_both = np.asarray(~np.isnan(data.value).all(axis=1) & ~np.isnan(data.flux).all(axis=1))
    watching = has_both if has_both.any() else live_sensors(data)
    heard: list[str] = []
    try:
        with collected_warnings(silent=True) as heard:
            setup = prepare(body, data, settings, watching)
            record = screened_record(setup, data)
            setup = setup.on_watched_parts(record)
            is_stretched = setup.scales.sensor_time > setup.scales.diffusion_time
            if not setup.parts and (is_stretched or (watching != live_sensors(data)).any()):
                # The gaps can be bridged after all, so the plan must be the usual one.
                heard.clear()
                return _planned(body, data, settings)
    finally:
        for message in heard:
            warn(message)
    return _with_enough_data(setup, record)


def _with_enough_data(setup: Setup, record: Record) -> tuple[Setup, Record]:
    if setup.settings.model == "corrected":
        require_information(setup.body, setup.scales, setup.sensors, setup.settings.walls, record.live)
    else:
        for quantity in ("value", "flux"):
            setup.projected(getattr(record, quantity), quantity)
    return setup, record
