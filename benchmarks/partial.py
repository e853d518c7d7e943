"""The paper's model with Cauchy data on an arc: how good is its epsilon, and where does it support f?"""

import warnings

import numpy as np
from cases import print_row

import fem_qrm as qrm

COUNT = 60
FACTORS = 10 ** np.arange(-2, 2.1, 0.5)


def problem(rng):
    """A Gaussian anywhere in a disk, an ellipse or a rectangle, of whose boundary 30% to 85% is watched."""
    length = rng.uniform(1, 1.5)
    bodies = qrm.domains.disk(), qrm.domains.ellipse(length, 1), qrm.domains.rectangle((-length, -1), (length, 1))
    mesh = bodies[rng.integers(3)]
    points = qrm.boundary_points(mesh, int(rng.integers(60, 120)))
    angles = np.angle((points[:, 0] + 1j * points[:, 1]) * np.exp(2j * np.pi * rng.random()))
    points = points[np.abs(angles) < np.pi * rng.uniform(0.3, 0.85)]
    centre = rng.uniform(-0.5, 0.5, 2)
    operator = qrm.Operator(b=rng.uniform(-1, 1, 2) * rng.integers(2))
    exact = qrm.gallery.gaussians(
        mesh, operator, [(centre, rng.uniform(0.18, 0.28), 1)], points, np.linspace(0, 0.6, 200)
    )
    return exact, qrm.add_noise(exact.data, 10 ** rng.uniform(-2.5, -1), seed=int(rng.integers(1000))), centre


def trial(number):
    """Return whether the source is supported, the error, that at the best epsilon, and the corrected model's."""
    exact, data, centre = problem(np.random.default_rng(number))

    def solve(**settings):
        return qrm.reconstruct(exact.mesh, exact.operator, data, background=0, check=False, **settings)

    result = solve(model="qrm")
    best = min(exact.error(solve(model="qrm", epsilon=factor * result.settings["epsilon"])) for factor in FACTORS)
    return result.supported([centre])[0], exact.error(result), best, exact.error(solve(model="corrected"))


def main():
    warnings.simplefilter("ignore")
    is_supported, errors, best, corrected = np.transpose([trial(number) for number in range(COUNT)])
    print_row("the source", "problems", "median error", "largest", "median at the best epsilon", "corrected model")
    for name, own in (("supported", is_supported > 0), ("unsupported", is_supported == 0)):
        figures = np.median(errors[own]), errors[own].max(), np.median(best[own]), np.median(corrected[own])
        print_row(name, int(own.sum()), *map(float, figures))
    ratios = errors / best
    print(f"The error over that at the best epsilon: median {np.median(ratios):.2f}, largest {max(ratios):.2f}.")


if __name__ == "__main__":
    main()
