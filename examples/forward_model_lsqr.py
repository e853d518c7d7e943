"""Invert the forward model with SciPy's LSQR, and stop when the misfit is down to the noise."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator, factorized, lsqr
from skfem.models import laplace, mass

import fem_qrm as qrm


def hot_spot(x, y):
    return np.exp(-((x - 0.6) ** 2 + (y - 0.45) ** 2) / 0.05)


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
    return error


if __name__ == "__main__":
    main()
