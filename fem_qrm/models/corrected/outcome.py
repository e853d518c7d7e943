"""Turn an estimation into a solution, and draw on its posterior."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ...base.validation import Array
from ...forward.time_grid import Tabulated
from ...planning.setup import CorrectedSetup
from ...problem.noise import relative_misfit
from ...problem.scaling import guessed_value
from ..solution import Estimate, Solution, Spread
from . import tuning
from .estimation import Estimation
from .inference import Inference
from .priors.nonnegative import nonnegative
from .response import Response, State

# Members of the ensemble behind the standard deviation of a later state, whose own error is then about 4%.
_MEMBERS = 300
_MEMBERS_AT_ONCE = 50


@dataclass(frozen=True)
class Conclusion:
    """A solution, with the coefficients of its f and the values that it predicts, less the record's background."""

    solution: Solution
    source: Array
    value: Array


def conclude(setup: CorrectedSetup, found: Estimation) -> Conclusion:
    inference, fit, record = found.inference, found.inference.fit, found.inference.record
    functions, grid = fit.response.equation.layout.sources.functions, fit.response.basis.grid
    source, flux = inference.source, inference.input(inference.source)
    covariance = fit.posterior.covariance
    if found.factors:
        covariance = covariance + found.leaning.sources @ found.covariance @ found.leaning.sources.T
    if setup.settings.nonnegative:
        source = nonnegative(source, covariance, fit.likelihood.root)
        flux = inference.input(source)
    state = inference.state if source is inference.source else fit.response.state(source, flux, record.background)
    value, fitted_flux = _predictions(setup, fit.response, state, flux, record.background)
    sided = ~setup.sensors.at_corner
    misfits = {
        "value": relative_misfit(value, record.value),
        "flux": relative_misfit(fitted_flux[sided], record.flux[sided]),
        "noise": float(np.sqrt(inference.chi_squared * fit.posterior.inflation / len(inference.residual))),
    }
    # The constant under the source moves into the background.
    level = float(source[-1])
    if setup.settings.background is None and setup.settings.support is None:
        covariance = _above_quiet_parts(fit.response.equation.layout.sources.shares, source, covariance)
    # No record pins the scale of f better than the sensors' gain and the discretisation allow.
    covariance = covariance + tuning.CALIBRATION**2 * np.outer(*[np.r_[source[:-1], 0.0]] * 2)
    spread = Spread(functions, covariance, functions[:, :-1] @ inference.inversion.choice.detail)
    solution = Solution(
        basis=Tabulated(grid, np.column_stack([state.histories, np.ones(len(grid.nodes))])),
        background=record.background + level,
        coefficients=np.column_stack([state.coefficients, np.full(setup.space.size, -level)]),
        initial=functions @ source - level,
        misfits=misfits,
        chosen={"epsilon": float(fit.posterior.epsilon)},
        std=spread.std(),
        spread=spread,
        lcurve=inference.inversion.choice.lcurve,
        noise=_noise(setup, inference),
        estimates=_estimates(setup, found),
    )
    return Conclusion(solution, source, value)


def _above_quiet_parts(shares: Array, source: Array, covariance: Array) -> Array:
    """Return the covariance if the constant stands for the level of f where that is flat and well known.

    The splines add up to a constant too, so only the prior tells the two apart, and a total would inherit that doubt.
    """
    variance = (covariance.diagonal() + 2 * covariance[-1] + covariance[-1, -1])[:-1].clip(0)
    power = source[:-1] ** 2 + variance
    weights = np.r_[shares / (power + 1e-12 * power.max() + 1e-200), 0.0]
    weights /= weights.sum()
    shift, moved = np.r_[-np.ones(len(shares)), 1.0], covariance @ weights
    change = np.outer(shift, moved + shift * (1 + tuning.SOURCE_IN_QUIET_PARTS**2) * (weights @ moved) / 2)
    return np.asarray(covariance + change + change.T)


def state_deviation(found: Estimation, probes: sparse.csr_array, s: Array) -> Array:
    """Return the standard deviation of u, shape (p, k), from forward runs of samples of f, input and factors."""
    inference, fit = found.inference, found.inference.fit
    response, layout = fit.response, fit.response.equation.layout
    root = Spread(layout.sources.functions, fit.posterior.covariance, np.zeros(0)).root
    by_factor = inference.sensitivities(list(found.factors))[1] if found.factors else np.zeros((1, 1, 0))
    design = response.basis.grid.interpolation(s) @ response.basis.values
    rng, variance = np.random.default_rng(0), np.zeros((probes.shape[0], len(s)))
    for _ in range(_MEMBERS // _MEMBERS_AT_ONCE):
        factors = np.linalg.cholesky(found.covariance) @ rng.standard_normal((len(found.factors), _MEMBERS_AT_ONCE))
        sources = root.T @ rng.standard_normal((len(root), _MEMBERS_AT_ONCE)) + found.leaning.sources @ factors
        draws = rng.standard_normal((fit.likelihood.nuisances, _MEMBERS_AT_ONCE))
        inputs = inference.input_change(-found.leaning.columns @ factors, sources, draws)
        loads = np.array([layout.flux_loads @ mode for mode in inputs.swapaxes(0, 1)])
        U = response.sweep.forward(layout.sources.functions @ sources, loads) + by_factor @ factors
        seen = np.array([probes @ mode for mode in U])
        variance += np.array([(np.tensordot(row, seen, 1) ** 2).sum(axis=1) for row in design]).T
    return np.sqrt(variance / _MEMBERS)


def _predictions(
    setup: CorrectedSetup, response: Response, state: State, flux: Array, background: float
) -> tuple[Array, Array]:
    """Return the value and the flux that each sensor should have read, shapes (m, k)."""
    equation, grid = response.equation, response.basis.grid
    layout, sampling = equation.layout, grid.interpolation(setup.window.s).T
    value = grid.lagged(layout.at_sensors @ state.coefficients @ state.histories.T, setup.lags)
    on_wall = equation.owners[:, None] >= 0
    outside = np.where(on_wall, equation.histories(grid, background)[equation.owners], 0.0)
    exchanged = equation.exchange[:, None] * (outside - layout.at_feet @ state.coefficients @ state.histories.T)
    fitted = (exchanged + ~on_wall * (layout.flux_at_sensors @ flux @ response.basis.values.T)) @ sampling
    return value @ sampling, np.where(setup.window.s > 0, fitted, np.nan)


def _noise(setup: CorrectedSetup, inference: Inference) -> dict[str, float]:
    errors = inference.inversion.errors
    found = errors.report() if inference.record.live["value"].any() else {}
    if "correlation_time" in found:
        found["correlation_time"] *= setup.window.length
    if inference.record.live["flux"].any():
        found["flux"] = errors.flux_noise.additive / setup.body.flux_scale
    return found


def _estimates(setup: CorrectedSetup, found: Estimation) -> dict[str, Estimate]:
    estimates = {}
    for (name, factor), deviation in zip(found.factors.items(), np.sqrt(found.covariance.diagonal()), strict=True):
        factor = factor if deviation < tuning.UNDETERMINED else float("nan")
        estimates[name] = Estimate(
            name, factor, factor * float(deviation), guessed_value(name, setup.body.operator, setup.settings.walls)
        )
    return estimates
