"""Small random problems with degenerate records: a refusal, or a finite result that its own check does not belie."""

import pickle
import warnings
from dataclasses import replace

import numpy as np
import pytest

import fem_qrm as qrm


def pick(rng, *options):
    return options[rng.integers(len(options))]


def stated_problem(rng):
    """Return a mesh, an operator, walls, and the settings that a simulation shares."""
    is_line = rng.random() < 0.8
    mesh = qrm.domains.interval(size=0.05) if is_line else qrm.domains.rectangle(size=0.25)
    terms = {
        "b": pick(rng, 3, -100) if is_line else [3, 0],
        "c": -3,
        "capacity": 2,
        "heating": qrm.Heating("100 * exp(-(x - 0.5)**2 / 0.02)", pick(rng, 1, "where(t < 0.05, 1, 0)")),
        "reaction": "-0.05 * u**2" if is_line else None,
        "symmetry": pick(rng, "cylindrical", "spherical") if is_line else None,
    }
    operator = qrm.Operator(A=pick(rng, 1, 0.2), **{name: term for name, term in terms.items() if rng.random() < 0.2})
    wall = pick(rng, "insulated", qrm.Fixed(20), qrm.Fixed(100), qrm.Neumann(30), qrm.Robin(5, 0), qrm.Robin(2, 20))
    shared = {name: entry for name, entry in {"lag": 0.01, "release": 0.02}.items() if rng.random() < 0.12}
    return mesh, operator, {"right": wall, "left": "insulated"} if rng.random() < 0.5 else wall, shared


def degenerate(rng, data):
    value, times = data.value, data.times
    noise, level = rng.standard_normal(value.shape), np.quantile(value, 0.8)
    value = pick(
        rng,
        value,
        np.full(value.shape, 20.0),
        np.zeros(value.shape),
        20 + 0.05 * noise,
        20 + rng.integers(0, 5, (len(value), 1)) + 0 * value,
        value[:, :1] + 0 * value,
        np.minimum(value + 0.05 * noise, level),
        value.round(),
        np.where(rng.random(value.shape) < 0.7, np.nan, value + 0.05 * noise),
        value + 0.05 * noise + 273.15,
        value[:, ::-1] + 0.05 * noise,
        1e-6 * (value + 0.05 * noise),
        value + 0.05 * noise,
    )
    value = np.where(np.isnan(value).all(), data.value, value)
    flux = pick(rng, None, None, data.flux, 0 * data.flux)
    return replace(data, times=times + pick(rng, 0, 0, 0, 0, 1, 5), value=value, flux=flux)


def solved(seed):
    rng = np.random.default_rng(seed)
    mesh, operator, walls, shared = stated_problem(rng)
    points = rng.uniform(0.05, 0.95, (pick(rng, 1, 2, 5, 8), mesh.dim()))
    points = pick(rng, points, points, np.vstack([points, points[:1]]), qrm.boundary_points(mesh, 2 * mesh.dim() ** 4))
    times = np.linspace(0, pick(rng, 0.02, 0.2), pick(rng, 2, 5, 40, 40))
    initial = pick(rng, 20, "20 + 30 * exp(-(x - 0.4)**2 / 0.03)", "20 + 5 * x")
    data = qrm.simulate(mesh, operator, initial, points, times, walls=walls, background=20, tolerance=0.02, **shared)
    optional = {
        "estimate": ["A"],
        "prior": pick(rng, "spots", "tv"),
        "nonnegative": True,
        "background": 20,
        "support": "x < 0.7",
        "noise": qrm.Noise(value=0.05),
    }
    settings = shared | {name: entry for name, entry in optional.items() if rng.random() < 0.12}
    settings |= {"walls": walls} if rng.random() < 0.8 else {}
    return qrm.reconstruct(mesh, operator, degenerate(rng, data), start=0, **settings)


def fails_its_check(result):
    try:
        return not result.check().passed
    except qrm.InputError:
        return False


def outcome(seed):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", qrm.ReliabilityWarning)
        try:
            result = solved(seed)
        except qrm.InputError:
            return "refused"
        numbers = [result.initial(), result.total().value, result.peak().value, list(result.misfits.values())]
        numbers += [result.std()] if result.settings["model"] == "corrected" else []
        assert all(np.isfinite(part).all() for part in numbers)
        assert not (result.verdict == "passed" and fails_its_check(result))
    assert str(pickle.loads(pickle.dumps(result))) == str(result)
    return result.verdict


@pytest.mark.slow
@pytest.mark.parametrize("first", [0, 20, 40, 200])
def test_a_degenerate_record_is_refused_or_judged_soundly(first):
    outcomes = [outcome(seed) for seed in range(first, first + 20)]
    assert {"passed", "failed"} <= set(outcomes)
