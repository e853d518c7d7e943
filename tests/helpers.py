from pathlib import Path

import numpy as np

import fem_qrm as qrm

ROOT = Path(__file__).parent.parent


def changed(data, **arrays):
    """Return a record with some of its arrays replaced."""
    return qrm.CauchyData(**{name: getattr(data, name) for name in ("points", "times", "value", "flux")} | arrays)


def only_sensors(data, kept):
    return changed(data, points=data.points[kept], value=data.value[kept], flux=data.flux[kept])


def relative(found, expected):
    return np.linalg.norm(found - expected) / np.linalg.norm(expected)


def measure(mesh, cells=slice(None)):
    """Return the area or volume of straight cells."""
    corners = mesh.p.T[mesh.t.T[cells]]
    return np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1])).sum() / (2 if mesh.dim() == 2 else 6)
