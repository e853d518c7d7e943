"""How often does the verdict pass a wrong estimate, or doubt a sound one? Half of the problems carry one mistake."""

import argparse
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace

import numpy as np
from cases import print_row

import fem_qrm as qrm

WRONG = 0.5  # An estimate with a larger relative error must not pass.
SOUND = 0.25  # One with a smaller error, from correct input, should.
WAVES = 40


@dataclass(frozen=True)
class Experiment:
    """What a user would pass to `reconstruct`, and the true f at `probes`, above a background of zero."""

    mesh: object
    operator: qrm.Operator
    points: np.ndarray
    times: np.ndarray
    value: np.ndarray
    flux: np.ndarray | None
    settings: dict
    probes: np.ndarray
    f: np.ndarray


def open_body(rng):
    """Gaussians in the whole plane, read all round a disk, an ellipse or a square."""
    half = np.array([rng.uniform(1, 1.5), 1.0])
    mesh = [qrm.domains.disk(), qrm.domains.ellipse(*half), qrm.domains.rectangle((-1, -1), (1, 1))][rng.integers(3)]
    operator = qrm.Operator(b=rng.uniform(-1.5, 1.5, 2) * rng.integers(2))
    sources = [(rng.uniform(-0.35, 0.35, 2), rng.uniform(0.18, 0.28), height) for height in (1, 0.6)]
    times = np.linspace(0, 0.5, rng.integers(110, 200))
    exact = qrm.gallery.gaussians(mesh, operator, sources[: rng.integers(1, 3)], int(rng.integers(32, 72)), times)
    probes = rng.uniform(-0.7, 0.7, (800, 2))
    data = exact.data
    settings = {"model": str(rng.choice(["qrm", "corrected"]))}
    return Experiment(
        mesh, operator, data.points, times, data.value, data.flux, settings, probes, exact.truth(*probes.T)
    )


def insulated_body(rng, dim):
    """A Gaussian in an insulated rod or plate, by its cosine series. Thermometers stand inside and on the walls."""
    size = np.array([rng.uniform(2, 3), 2.0])[-dim:]
    centre = size * rng.uniform(0.35, 0.65, dim)
    width = rng.uniform(0.2, 0.3)

    def state(points, times):
        u = 1.0
        for x, length, middle in zip(points.T, size, centre, strict=True):
            k = np.pi * np.arange(WAVES) / length
            amplitudes = np.where(k > 0, 2, 1) / length * np.cos(k * middle) * np.exp(-((k * width) ** 2) / 2)
            series = (amplitudes * np.cos(np.outer(x, k))) @ np.exp(-np.outer(k**2, times))
            u = u * np.sqrt(2 * np.pi) * width * series
        return u

    if dim == 1:
        mesh = qrm.domains.interval(0, size[0])
        points = np.linspace(0, size, rng.integers(6, 10))
    else:
        mesh = qrm.domains.rectangle((0, 0), size)
        inside = size * rng.uniform(0.1, 0.9, (rng.integers(0, 5), 2))
        points = np.vstack([qrm.boundary_points(mesh, int(rng.integers(12, 28))), inside])
    times = np.linspace(0, 0.6, rng.integers(80, 200))
    probes = size * rng.uniform(0, 1, (800, dim))
    value, f = state(points, times), state(probes, [0.0])[:, 0]
    return Experiment(mesh, qrm.Operator(), points, times, value, None, {"walls": "insulated"}, probes, f)


def with_sensor(experiment, change):
    """Change the history of the sensor that reads most."""
    value = experiment.value.copy()
    strongest = value.sum(axis=1).argmax()
    value[strongest] = change(value[strongest])
    return replace(experiment, value=value)


def wrong_diffusivity(experiment, rng):
    factor = rng.uniform(1.7, 2.5) ** rng.choice([-1, 1])
    return replace(experiment, operator=qrm.Operator(factor, experiment.operator.b))


def swapped_sensors(experiment, _):
    pair = np.argsort(experiment.value[:, :20].sum(axis=1))[[0, -1]]
    points = experiment.points.copy()
    points[pair] = points[pair[::-1]]
    return replace(experiment, points=points)


def drifting_sensor(experiment, rng):
    return with_sensor(experiment, lambda read: read + rng.uniform(0.5, 2) * read.max() * np.linspace(0, 1, len(read)))


def forgotten_loss(experiment, rng):
    decay = np.exp(-rng.uniform(2, 8) * experiment.times)
    flux = None if experiment.flux is None else decay * experiment.flux
    return replace(experiment, value=decay * experiment.value, flux=flux)


def flipped_flux(experiment, _):
    return replace(experiment, flux=-experiment.flux)


def rescaled_flux(experiment, rng):
    return replace(experiment, flux=rng.choice([0.2, 4, 1000]) * experiment.flux)


# Each mistake, with the words by which a warning names it.
MISTAKES = {
    "wrong A": (wrong_diffusivity, "fits A x"),
    "swapped sensors": (swapped_sensors, "swapped"),
    "drifting sensor": (drifting_sensor, "without sensor"),
    "forgotten loss": (forgotten_loss, "a loss"),
    "flipped flux": (flipped_flux, "sign flipped"),
    "rescaled flux": (rescaled_flux, "the flux x"),
}


def noisy(samples, level, rng):
    return None if samples is None else samples + level * np.abs(samples).max() * rng.standard_normal(samples.shape)


def trial(seed, number):
    """Return the mistake, the error, whether the result passed, and whether a warning named the mistake."""
    warnings.simplefilter("ignore")
    rng = np.random.default_rng([seed, number])
    experiment = open_body(rng) if number % 4 < 2 else insulated_body(rng, 1 + (rng.random() < 0.7))
    mistake, words = "none", ""
    if number % 2:
        mistake = str(rng.choice([name for name in MISTAKES if experiment.flux is not None or "flux" not in name]))
        spoil, words = MISTAKES[mistake]
        experiment = spoil(experiment, rng)
    level = 10 ** rng.uniform(-2.5, -1.5)
    value, flux = (noisy(samples, level, rng) for samples in (experiment.value, experiment.flux))
    data = qrm.CauchyData(experiment.points, experiment.times, value, flux)
    result = qrm.reconstruct(experiment.mesh, experiment.operator, data, **experiment.settings)
    error = np.linalg.norm(result.initial(experiment.probes) - experiment.f) / np.linalg.norm(experiment.f)
    is_named = any(words in warning for warning in result.warnings)
    return mistake, float(error), result.verdict == "passed", is_named


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--count", type=int, default=120)
    options = parser.parse_args()
    with ProcessPoolExecutor() as pool:
        trials = list(pool.map(trial, [options.seed] * options.count, range(options.count)))
    mistakes, errors, passed, named = map(np.array, zip(*trials, strict=True))
    is_wrong = errors > WRONG
    is_sound = (mistakes == "none") & (errors < SOUND)
    print_row("mistake", "problems", "named", "wrong", "wrong and passed")
    for name in ["none", *MISTAKES]:
        own = mistakes == name
        counts = [own, own & named, own & is_wrong, own & is_wrong & passed]
        print_row(name, *(str(marks.sum()) for marks in counts))
    silent, alarmed = np.flatnonzero(is_wrong & passed), np.flatnonzero(is_sound & ~passed)
    print(f"Silent errors: {len(silent)} of {is_wrong.sum()} wrong estimates, in problems {silent.tolist()}.")
    print(f"False alarms: {len(alarmed)} of {is_sound.sum()} sound estimates, in problems {alarmed.tolist()}.")


if __name__ == "__main__":
    main()
