"""Turn a posterior into a reconstruction, and draw on it."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from ...base.validation import Array
from ...forward.time_grid import Tabulated
from ...linalg.dense import spectrum_along
from ...problem.noise import relative_misfit
from ...problem.scaling import START, guessed_value, stated_doubt
from ..estimates import Estimate, StartEstimate
from ..fit.residuals import residuals_of
from ..forecast.outlook import ErrorDraws
from ..reconstruction import Reconstruction
from ..spread import Spread
from . import tuning
from .background import Split, on_background
from .estimation.start import changes_of_a
from .evidence import log_evidence_of_readings
from .histories.outcome import found_histories
from .posterior import Inference, Posterior
from .priors.nonnegative import cut_off
from .sensitivity import sensitivities

# Members of the ensemble behind the standard deviation of a later state, whose own error is then about 4%.
MEMBERS = 300
_MEMBERS_AT_ONCE = 50
# A forecast steps each of its members, and a saved result holds them. Their error is about 7%.
KEPT_MEMBERS = 100
# Directions with less than this share of a doubt's largest variance are not kept.
_NEGLIGIBLE_DOUBT = 1e-6


def reconstruction_from(inference: Inference) -> tuple[Reconstruction, Array]:
    """Return the reconstruction, and the a behind its f."""
    posterior = inference.posterior
    record = posterior.record
    setup = posterior.setup
    a, level, about_f = _known_initial(posterior) if setup.settings.initial else _found_initial(inference)
    state, predicted = posterior.run(a) if setup.settings.nonnegative else posterior.mean_run
    histories = found_histories(posterior, a, state)
    state = posterior.corrected(state)
    sided = ~setup.sensors.at_corner
    misfits = {
        "value": relative_misfit(predicted.value, record.value),
        "flux": relative_misfit(predicted.flux[sided], record.flux[sided]),
        "noise": float(np.sqrt(posterior.chi_squared * posterior.likelihood.dispersion / len(posterior.residual))),
    }
    if any(one.along_wall for one in setup.sought):
        state = state.compressed()
    if posterior.model.equation.system.changes:
        state = state.with_fewest_fields()
    grid = posterior.model.basis.grid
    chosen = {"epsilon": float(posterior.prior.epsilon)} | ({"prior": "smooth"} if inference.is_smooth else {})
    result = Reconstruction.on(
        setup,
        posterior.count,
        {} if setup.settings.initial else chosen,
        sensors=record.data.points,
        basis=Tabulated(grid, np.column_stack([state.histories, np.ones(len(grid.nodes))])),
        background=record.background + level,
        coefficients=np.column_stack([state.coefficients, np.full(setup.space.size, -level)]),
        misfits=misfits,
        residuals=residuals_of(setup, record, predicted.value, predicted.flux),
        noise=_noise(posterior),
        estimates=_estimates(inference),
        histories=histories,
        log_evidence=log_evidence_of_readings(posterior),
        factors=posterior.factors,
        iteration=posterior.iteration,
        given_cells=setup.given_body.mesh.t.T if setup.sizing.is_graded else None,
        **about_f,
    )
    return result, a


def _found_initial(inference: Inference) -> tuple[Array, float, dict[str, Any]]:
    """Return a, the background above the record's own, and what a reconstruction holds of f."""
    posterior = inference.posterior
    unknowns = posterior.unknowns
    splines = posterior.splines
    split = _over_starts(on_background(_with_doubts(posterior), inference), inference)
    a = split.mean
    initial = splines.functions @ split.field
    if posterior.setup.settings.nonnegative:
        initial = initial.clip(0)
        a = cut_off(unknowns, a)
    # No record pins the scale of f better than the sensors' calibration and the discretisation allow.
    field = unknowns.joined(field=a[unknowns.field])
    covariance = split.covariance + tuning.CALIBRATION**2 * np.outer(field, field)
    detail = splines.truncation_variance(a[unknowns.field]) + posterior.detail
    spread = Spread(unknowns.functions, covariance, splines.functions @ detail, split.components, split.doubts)
    lcurve = _lcurve(inference.smooth) if inference.is_smooth else None
    return a, split.level, {"f": initial, "f_std": spread.std(), "spread": spread, "lcurve": lcurve}


def _known_initial(posterior: Posterior) -> tuple[Array, float, dict[str, Any]]:
    """The same for an f that was given."""
    initial = posterior.setup.initial
    assert initial is not None
    return posterior.mean, 0.0, {"f": initial - posterior.record.background, "f_std": np.zeros(len(initial))}


def _with_doubts(posterior: Posterior) -> Split:
    """Return the posterior of a, and what each doubt about the input does to it."""
    size = posterior.unknowns.size
    joint = posterior.joint_covariance
    doubts = {
        name: joint[[row], :size] / np.sqrt(joint[row, row])
        for row, name in enumerate(posterior.parameters.names, start=size)
    }
    for name, columns in posterior.likelihood.errors.doubt_columns().items():
        doubts[name] = _explained_by(columns, posterior)
    return Split(posterior.unknowns, posterior.mean, posterior.covariance, posterior.components, doubts)


def _over_starts(split: Split, inference: Inference) -> Split:
    """Widen the posterior by how f differs between the possible starts. They all share one background."""
    if inference.starts is None:
        return split
    changes = changes_of_a(inference.posterior, inference.starts)
    changes = replace(changes, offsets=split.in_the_field(changes.offsets))
    return replace(
        split,
        covariance=split.covariance + changes.covariance,
        # A wide range of starts sets the shape of the mixture, and the hyperparameters then only widen each part.
        components=changes if inference.starts.components else split.components,
        doubts=split.doubts | {START: changes.offsets * changes.weights[:, None] ** 0.5},
    )


def _explained_by(columns: Array, posterior: Posterior) -> Array:
    """Return R, with R^T R the covariance of a that would go if an error, columns @ (standard normal), were known."""
    likelihood = posterior.likelihood
    columns = columns * likelihood.dispersion**0.5
    response = posterior.response_to(columns)
    reduced = likelihood.reduce(columns)
    learnt, V = np.linalg.eigh(reduced.gram - reduced.projected.T @ likelihood.root @ response)
    root = (response @ V / np.sqrt((1 - learnt).clip(_NEGLIGIBLE_DOUBT))).T
    eigenvalues, V = np.linalg.eigh(root @ root.T)
    return np.asarray(V[:, eigenvalues >= _NEGLIGIBLE_DOUBT * eigenvalues.max()].T @ root)


def state_deviation(posterior: Posterior, probes: sparse.csr_array, s: Array, members: int) -> Array:
    """Return the standard deviation of u, shape (p, k), from forward runs of samples of a, g and the parameters."""
    variance = np.zeros((probes.shape[0], len(s)))
    for times, errors, _, _ in state_errors(posterior, probes, s, members):
        variance[:, times] += np.einsum("pkc,pkc->pk", errors, errors)
    return np.sqrt(variance / members)


def error_draws(posterior: Posterior, probes: sparse.csr_array) -> ErrorDraws:
    """Return those at the points that `probes` reads."""
    _, *draws = zip(*state_errors(posterior, probes, np.ones(1), KEPT_MEMBERS), strict=True)
    u, a, factors = (np.concatenate(part, axis=-1) / np.sqrt(KEPT_MEMBERS) for part in draws)
    of_f = probes @ (posterior.unknowns.functions @ a)
    return ErrorDraws(of_f, u[:, 0], dict(zip(posterior.parameters.names, factors, strict=True)))


def state_errors(
    posterior: Posterior, probes: Any, s: Array, members: int
) -> Iterator[tuple[Any, Array, Array, Array]]:
    """Yield some of the times, draws of the error in u then, shape (p, k, c), and those of a and of the parameters."""
    names = posterior.parameters.names
    sampling = posterior.model.basis.grid.interpolation(s)
    by_factor = np.zeros((probes.shape[0], len(s), len(names)))
    for number, state in enumerate(sensitivities(posterior, names)[1] if names else []):
        by_factor[..., number] = probes @ state.coefficients @ (sampling @ state.histories).T
    rng = np.random.default_rng(0)
    rows = len(posterior.parameter_root), posterior.likelihood.nuisances
    for _ in range(members // _MEMBERS_AT_ONCE):
        a, factors, g = posterior.departures(*(rng.standard_normal((count, _MEMBERS_AT_ONCE)) for count in rows))
        for times, readings in posterior.model.forward.unforced(probes, s, a, g):
            yield times, readings + by_factor[:, times] @ factors, a, factors


def _lcurve(posterior: Posterior) -> Array:
    """Return rows of (epsilon, root mean chi^2, root of the penalty), as the penalty parameter is varied."""
    epsilon = posterior.prior.epsilon
    likelihood = posterior.likelihood
    reduced = likelihood.reduce(posterior.innovation[:, None])
    eigenvalues, squares = spectrum_along(posterior.gain.signal_covariance, reduced.projected[:, 0])
    multiples = np.geomspace(1e-5, 1e5, 41)[:, None]
    inflation = 1 + eigenvalues / multiples
    chi_squared = max(reduced.gram[0, 0] - squares.sum(), 0.0) + (squares / inflation**2).sum(axis=1)
    penalty = (eigenvalues * squares / (multiples * inflation) ** 2).sum(axis=1) / epsilon
    misfit = np.sqrt(chi_squared * likelihood.dispersion / len(posterior.residual))
    return np.column_stack([epsilon * multiples, misfit, np.sqrt(penalty)])


def _noise(posterior: Posterior) -> dict[str, float]:
    errors = posterior.likelihood.errors
    setup = posterior.setup
    live = posterior.record.live
    found = errors.report() if live["value"].any() else {}
    if "correlation_time" in found:
        found["correlation_time"] *= setup.window.length
    if live["flux"].any():
        found["flux"] = errors.flux_noise.additive / setup.body.flux_scale
    return found


def _estimates(inference: Inference) -> dict[str, Estimate]:
    posterior = inference.posterior
    setup = posterior.setup
    settings = setup.settings
    estimates = {}
    deviations = np.sqrt(posterior.factor_covariance.diagonal()).tolist()
    for (name, factor), deviation in zip(posterior.factors.items(), deviations, strict=True):
        is_known = deviation < tuning.UNDETERMINED or stated_doubt(settings.estimate, name)
        factor = factor if is_known else float("nan")
        guess = guessed_value(name, setup.body.operator, settings.walls)
        estimates[name] = Estimate(name, factor, factor * deviation, guess)
    if starts := inference.starts:
        estimates[START] = StartEstimate(START, 1.0, starts.std, setup.stated_start, setup.window.start, starts.bounds)
    return estimates
