import os

import numpy as np
import pytest
from hypothesis import settings

import fem_qrm as qrm

os.environ["MPLBACKEND"] = "agg"
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def disk():
    """One Gaussian in the unit disk, with a record in closed form."""
    mesh = qrm.domains.disk(size=0.1)
    return qrm.gallery.gaussians(mesh, qrm.Operator(), [((0.25, -0.1), 0.22, 1)], 64, np.linspace(0, 0.4, 121))


@pytest.fixture(scope="session")
def square():
    return qrm.gallery.problem("square")


@pytest.fixture(scope="session")
def default_result(disk):
    return qrm.reconstruct(disk.mesh, disk.operator, qrm.add_noise(disk.data, 0.05))


@pytest.fixture(scope="session")
def corrected_result(disk):
    return qrm.reconstruct(disk.mesh, disk.operator, qrm.add_noise(disk.data, 0.05), model="corrected")


@pytest.fixture(scope="session")
def ball():
    mesh = qrm.domains.ball(size=0.2)
    operator = qrm.Operator(A=np.diag([1.2, 1.0, 0.8]), b=[0, 0.4, 0])
    return qrm.gallery.gaussians(mesh, operator, [((0.2, 0.1, -0.15), 0.28, 1)], 200, np.linspace(0, 0.3, 91))


@pytest.fixture(scope="session")
def ball_result(ball):
    return qrm.reconstruct(ball.mesh, ball.operator, qrm.add_noise(ball.data, 0.05))


@pytest.fixture
def without_patches(monkeypatch):
    """Return what makes every refinement from then on an even one, as for a source that fills the body."""
    return lambda: monkeypatch.setattr("fem_qrm.models.corrected.tuning.WORTH_A_PATCH", float("inf"))
