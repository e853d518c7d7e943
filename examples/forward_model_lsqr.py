"""
The forward model with LSQR
===========================

Invert the forward model with SciPy's LSQR, and stop when the misfit is down to the noise. ``ForwardModel`` is a
linear operator, so other iterative solvers take it too.
"""

import numpy as np
from matplotlib.figure import Figure
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator, factorized, lsqr
from skfem.models import laplace, mass

import fem_qrm as qrm


def hot_spot(x, y):
    return np.exp(-((x - 0.6) ** 2 + (y - 0.45) ** 2) / 0.05)


def draw(nodes, sensors, fields, path):
    figure = Figure(figsize=(9, 4), layout="constrained")
    panels = figure.subplots(1, len(fields), sharey=True)
    levels = np.linspace(min(map(np.min, fields.values())), max(map(np.max, fields.values())), 21)
    for axes, (title, field) in zip(panels, fields.items(), strict=True):
        colours = axes.tricontourf(*nodes.T, field, levels=levels)
        axes.plot(*sensors.T, "o", color="white", markeredgecolor="black", clip_on=False)
        axes.set(title=title, xlabel="x", aspect="equal")
    panels[0].set_ylabel("y")
    figure.colorbar(colours, ax=panels, label="f", ticks=np.linspace(0, 1, 6))
    figure.savefig(path)


def main(noise=0.001):
    plate = qrm.domains.rectangle(size=0.1)
    sensors = qrm.boundary_points(plate, 24)
    times = np.linspace(0, 0.08, 41)
    exact = qrm.simulate(plate, qrm.Operator(), hot_spot, sensors, times, walls="insulated").value.ravel()
    values = exact + noise * np.random.default_rng(0).standard_normal(exact.shape)

    model = qrm.ForwardModel(plate, qrm.Operator(), sensors, times, walls="insulated")
    # LSQR keeps z small, so f = smoothing @ z stays smooth over about a tenth of the plate.
    M, K = mass.assemble(model.basis), laplace.assemble(model.basis)
    solve = factorized((M + 0.1**2 * K).tocsc())
    smoothing = LinearOperator(M.shape, solve, solve) @ aslinearoperator(sparse.diags_array(M.diagonal() ** 0.5))
    discrepancy = 1.02 * noise * np.sqrt(values.size) / np.linalg.norm(values)
    z, _, iterations, *_ = lsqr(model @ smoothing, values, atol=0, btol=discrepancy, iter_lim=500)
    f = smoothing @ z

    truth = hot_spot(*model.nodes.T)
    error = np.linalg.norm(f - truth) / np.linalg.norm(truth)
    print(f"After {iterations} iterations the peak is {f.max():.2f} (true: 1), and the error is {error:.2f}")
    draw(model.nodes, sensors, {"The truth, and the sensors": truth, "LSQR": f}, "lsqr.png")
    return error


if __name__ == "__main__":
    main()
