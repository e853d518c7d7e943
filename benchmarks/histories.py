"""Unknown histories: error and time beside Beck's method, and the cost beside a solve for f and for longer logs.

python benchmarks/histories.py [beck] [cost] [length]

The slab has unit thickness and diffusivity, and is insulated at x = 1. Its records are Fourier series.
"""

import sys
import time
import warnings

import numpy as np
from scipy import signal

import fem_qrm as qrm

SLAB, OPERATOR = qrm.domains.interval(0, 1), qrm.Operator()
SOUGHT = {"left": qrm.Neumann(qrm.Unknown()), "right": "insulated"}
WAVES = np.arange(1, 400) * np.pi
END = 2.0
FLUXES = {
    "triangle": lambda t: np.maximum(0.6 - np.abs(t - 0.7), 0),
    "steps": lambda t: 1.0 * (t > 0.31) - 0.7 * (t > 0.77) - 0.3 * (t > 1.23),
    "pulse": lambda t: np.exp(-(((t - 0.7) / 0.1) ** 2)),
    "quench": lambda t: np.clip(t / 0.1 - 2, 0, 1) * np.exp(-t / 0.4),
    "waves": lambda t: np.sin(7 * t) + 0.4 * np.sin(19 * t),
}
SUBSTEPS = 20
SEEDS = 5


def after_step(x, t):
    """Return u at one depth, for a flux of 1 from t = 0 on."""
    transient = 2 * np.cos(x * WAVES) / WAVES**2 @ np.exp(-np.outer(WAVES**2, t).clip(max=700))
    return (t + 1 / 3 - x + x**2 / 2 - transient) * (t > 0)


def record(flux, depths, times, noise, seed):
    """Add up the responses to the flux's changes on a finer grid. The `noise` is a share of the readings' range."""
    fine = np.linspace(0, times[-1], SUBSTEPS * (len(times) - 1) + 1)
    changes = np.diff(flux(fine + fine[1] / 2), prepend=0)
    exact = np.array([signal.fftconvolve(changes, after_step(x, fine))[: len(fine) : SUBSTEPS] for x in depths])
    errors = noise * np.ptp(exact) * np.random.default_rng(seed).standard_normal(exact.shape)
    return qrm.CauchyData(depths, times, exact + errors)


def function_specification(steps, readings, future, degree):
    """Beck's sequential method: the flux in each step, fitted as a polynomial over some `future` steps.

    `steps`, shape (m, k), are the exact responses to a unit step. A `degree` of 1 lets the flux have a slope.
    """
    pulses = np.diff(steps, axis=1)
    shapes = np.arange(future)[:, None] ** np.arange(degree + 1)
    design = np.vstack([signal.lfilter(own[:future], 1, shapes, axis=0) for own in pulses])
    gains = np.linalg.pinv(design)[0].reshape(len(steps), future)
    rest = readings[:, 1:].copy()
    flux = np.zeros(rest.shape[1] - future + 1)
    for now in range(len(flux)):
        flux[now] = np.sum(gains * rest[:, now : now + future])
        rest[:, now:] -= flux[now] * pulses[:, : rest.shape[1] - now]
    return flux


def timed(call, *arguments, **settings):
    began = time.process_time()
    return call(*arguments, **settings), time.process_time() - began


def beck():
    """Beck's method gets the exact model, and the number of future steps and the degree that come nearest the truth.

    Both are told the initial state. They are scored in the middle of each step, up to t = 1.4.
    """
    times = np.linspace(0, END, 201)
    middles = (times[1:] + times[:-1]) / 2
    scored = middles[middles < 1.4]
    choices = [(future, degree) for degree in (0, 1) for future in range(degree + 1, len(middles) - len(scored) + 1)]
    print("flux, depth, noise: our error, cover and seconds; Beck's error, future steps, degree and seconds")
    rows = []
    for name, flux in FLUXES.items():
        for depth, noise in ((0.2, 0.002), (0.2, 0.01), (1.0, 0.002), (1.0, 0.01)):
            truth = flux(scored)
            steps = after_step(depth, times)[None]
            own = []
            for seed in range(SEEDS):
                data = record(flux, [depth], times, noise, seed)
                result, seconds = timed(qrm.reconstruct, SLAB, OPERATOR, data, walls=SOUGHT, initial=0)
                miss = result.histories["left"](scored) - truth
                cover = np.mean(np.abs(miss) < 2 * result.histories["left"].std(scored))
                error, choice, its_seconds = best_of_beck(steps, data.value, truth, choices)
                own.append((np.linalg.norm(miss) / np.linalg.norm(truth), cover, seconds, error, *choice, its_seconds))
            rows += own
            line = "{:.3f}, {:.0%}, {:.2f}; {:.3f}, {:.0f}, {:.0f}, {:.4f}".format(*np.median(own, axis=0))
            print(f"  {name}, {depth}, {noise:.1%}: {line}", flush=True)
    ours, cover, seconds, theirs, _, _, their_seconds = np.transpose(rows)
    print(
        f"  our error over Beck's: {np.exp(np.log(ours / theirs).mean()):.2f} in the geometric mean, lower in "
        f"{np.mean(ours < theirs):.0%}, at most {np.max(ours / theirs):.1f}; cover {cover.mean():.0%}; "
        f"seconds {np.median(seconds):.2f} against {np.median(their_seconds):.4f}"
    )


def best_of_beck(steps, readings, truth, choices):
    """Return the least error, its choice, and the seconds of that one run."""
    runs = []
    # With too few future steps it blows up.
    with np.errstate(all="ignore"):
        for choice in choices:
            flux, seconds = timed(function_specification, steps, readings, *choice)
            error = np.linalg.norm(flux[: len(truth)] - truth) / np.linalg.norm(truth)
            runs.append((np.nan_to_num(error, nan=np.inf), choice, seconds))
    return min(runs)


def least_seconds(data, **settings):
    return min(timed(qrm.reconstruct, SLAB, OPERATOR, data, **settings)[1] for _ in range(3))


def cost():
    print("samples, depths: seconds for f alone with the flux known; times that for the flux alone, and for both")
    flux = FLUXES["triangle"]
    for count in (100, 200, 400):
        for depths in ([1.0], [0.5], [0.2, 0.6], [0.05, 0.3, 0.6]):
            times = np.linspace(0, END, count)
            plain = record(flux, depths, times, 0.005, 0)
            fading = 0.3 * np.outer(np.cos(np.pi * np.array(depths)), np.exp(-(np.pi**2) * times))
            both = qrm.CauchyData(depths, times, plain.value + fading)
            alone = least_seconds(both, walls=SOUGHT | {"left": qrm.Neumann(flux)})
            ratios = least_seconds(plain, walls=SOUGHT, initial=0) / alone, least_seconds(both, walls=SOUGHT) / alone
            print("  {}, {}: {:.2f}; {:.1f}, {:.1f}".format(count, depths, alone, *ratios), flush=True)


def length():
    print("samples, at one step: error, seconds, and those over the seconds for a tenth as many")
    before = np.nan
    for count in (144, 1440, 14400):
        times = 0.01 * np.arange(count)
        data = record(FLUXES["waves"], [0.2, 0.6], times, 0.005, 0)
        result, seconds = timed(qrm.reconstruct, SLAB, OPERATOR, data, walls=SOUGHT)
        truth = FLUXES["waves"](times)
        error = np.linalg.norm(result.histories["left"](times) - truth) / np.linalg.norm(truth)
        print(f"  {count}: {error:.3f}, {seconds:.1f}, {seconds / before:.1f}", flush=True)
        before = seconds


if __name__ == "__main__":
    warnings.simplefilter("ignore", qrm.ReliabilityWarning)
    for part in sys.argv[1:] or ("beck", "cost", "length"):
        {"beck": beck, "cost": cost, "length": length}[part]()
