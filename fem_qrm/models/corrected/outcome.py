"""Turn a posterior into a solution, and draw on it."""

import numpy as np
from scipy import sparse

from ...base.validation import Array
from ...forward.driven import State
from ...forward.time_grid import Tabulated
from ...linalg.dense import spectrum_along
from ...problem.noise import relative_misfit
from ...problem.scaling import guessed_value
from ..solution import Estimate, Solution, Spread
from . import tuning
from .background import on_background
from .posterior import Posterior
from .priors.nonnegative import cut_off
from .sensitivity import sensitivities

# Members of the ensemble behind the standard deviation of a later state, whose own error is then about 4%.
_MEMBERS = 300
_MEMBERS_AT_ONCE = 50


def solution_of(posterior: Posterior) -> tuple[Solution, Array]:
    """Return the solution, and the coefficients of its f, shape (r + 1,)."""
    record, sources, setup = posterior.record, posterior.layout.sources, posterior.layout.setup
    source, covariance = on_background(posterior)
    initial = sources.functions[:, :-1] @ source[:-1]
    if setup.settings.nonnegative:
        initial, source = initial.clip(0), cut_off(sources, source)
    state, predicted = posterior.run(source) if setup.settings.nonnegative else posterior.mean_run
    if posterior.excess is not None:
        state = State.sum(state, posterior.excess)
    sided = ~setup.sensors.at_corner
    misfits = {
        "value": relative_misfit(predicted.value, record.value),
        "flux": relative_misfit(predicted.flux[sided], record.flux[sided]),
        "noise": float(np.sqrt(posterior.chi_squared * posterior.likelihood.dispersion / len(posterior.residual))),
    }
    # No record pins the scale of f better than the sensors' gain and the discretisation allow.
    covariance = covariance + tuning.CALIBRATION**2 * np.outer(*[np.r_[source[:-1], 0.0]] * 2)
    detail = sources.truncation_variance(source[:-1]) + posterior.prior.detail
    spread = Spread(sources.functions, covariance, sources.functions[:, :-1] @ detail)
    level, grid = float(source[-1]), posterior.response.basis.grid
    solution = Solution(
        basis=Tabulated(grid, np.column_stack([state.histories, np.ones(len(grid.nodes))])),
        background=record.background + level,
        coefficients=np.column_stack([state.coefficients, np.full(setup.space.size, -level)]),
        initial=initial,
        misfits=misfits,
        chosen={"epsilon": float(posterior.prior.epsilon)} | ({} if posterior.smooth else {"prior": "smooth"}),
        std=spread.std(),
        spread=spread,
        lcurve=_lcurve(posterior) if posterior.smooth is None else None,
        noise=_noise(posterior),
        estimates=_estimates(posterior),
        iteration=posterior.iteration,
    )
    return solution, source


def state_deviation(posterior: Posterior, probes: sparse.csr_array, s: Array) -> Array:
    """Return the standard deviation of u, shape (p, k), from forward runs of samples of f, input and factors."""
    response, layout, likelihood = posterior.response, posterior.layout, posterior.likelihood
    root = Spread(layout.sources.functions, posterior.unbounded_gain.covariance, np.zeros(0)).root
    names, score = list(posterior.factors), posterior.factor_score
    sampling, released = response.basis.grid.interpolation(s), response.evolution.released
    by_factor = np.zeros((len(s), probes.shape[0], len(names)))
    for number, state in enumerate(sensitivities(posterior, names)[1] if names else []):
        by_factor[..., number] = sampling @ state.histories @ (probes @ state.coefficients).T
    design = sampling @ np.hstack([response.basis.values, *([] if released is None else [released])])
    rng, variance = np.random.default_rng(0), np.zeros((probes.shape[0], len(s)))
    for _ in range(_MEMBERS // _MEMBERS_AT_ONCE):
        factors = np.linalg.cholesky(posterior.factor_covariance) @ rng.standard_normal((len(names), _MEMBERS_AT_ONCE))
        sources = root.T @ rng.standard_normal((len(root), _MEMBERS_AT_ONCE)) + score.mean_slopes @ factors
        draws = rng.standard_normal((likelihood.nuisances, _MEMBERS_AT_ONCE))
        inputs = likelihood.input_correction(-score.columns @ factors, sources, draws)
        loads = np.array([layout.flux_loads @ mode for mode in inputs.swapaxes(0, 1)])
        f = layout.sources.functions @ sources
        initial = f if released is None else np.broadcast_to(sources[-1], f.shape)
        modes = [
            *response.sweep.forward(initial, loads),
            *([] if released is None else response.sweep.forward(f - initial)),
        ]
        seen = np.array([probes @ mode for mode in modes])
        for moment, row in enumerate(design):
            variance[:, moment] += ((np.tensordot(row, seen, 1) + by_factor[moment] @ factors) ** 2).sum(axis=1)
    return np.sqrt(variance / _MEMBERS)


def _lcurve(posterior: Posterior) -> Array:
    """Return rows of (epsilon, root mean chi^2, root of the penalty), as the penalty parameter is varied."""
    epsilon, likelihood = posterior.prior.epsilon, posterior.likelihood
    reduced = likelihood.reduce(posterior.innovation[:, None])
    strengths, powers = spectrum_along(posterior.gain.signal_covariance, reduced.projected[:, 0])
    multiples = np.geomspace(1e-5, 1e5, 41)[:, None]
    gains = 1 + strengths / multiples
    chi_squared = max(reduced.gram[0, 0] - powers.sum(), 0.0) + (powers / gains**2).sum(axis=1)
    penalty = (strengths * powers / (multiples * gains) ** 2).sum(axis=1) / epsilon
    misfit = np.sqrt(chi_squared * likelihood.dispersion / len(posterior.residual))
    return np.column_stack([epsilon * multiples, misfit, np.sqrt(penalty)])


def _noise(posterior: Posterior) -> dict[str, float]:
    errors, setup, live = posterior.likelihood.errors, posterior.layout.setup, posterior.record.live
    found = errors.report() if live["value"].any() else {}
    if "correlation_time" in found:
        found["correlation_time"] *= setup.window.length
    if live["flux"].any():
        found["flux"] = errors.flux_noise.additive / setup.body.flux_scale
    return found


def _estimates(posterior: Posterior) -> dict[str, Estimate]:
    setup, estimates = posterior.layout.setup, {}
    deviations = np.sqrt(posterior.factor_covariance.diagonal())
    for (name, factor), deviation in zip(posterior.factors.items(), deviations, strict=True):
        factor = factor if deviation < tuning.UNDETERMINED else float("nan")
        guess = guessed_value(name, setup.body.operator, setup.settings.walls)
        estimates[name] = Estimate(name, factor, factor * float(deviation), guess)
    return estimates
