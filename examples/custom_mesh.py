"""
A pond from a Gmsh file
=======================

Trace a spill in a pond with an island, a current and decay. The mesh, ``meshes/pond.msh``, is in map coordinates. The
answer is also saved for ParaView.
"""

from pathlib import Path

import numpy as np

import fem_qrm as qrm

SPILL = np.array([511_950.0, 5_402_985.0])


def main():
    pond = qrm.load_mesh(Path(__file__).parent.parent / "meshes" / "pond.msh")
    current = np.array([0.01, 0.002])
    water = qrm.Operator(A=[[0.6, 0.1], [0.1, 0.4]], b=-current, c=-2e-5)
    problem = qrm.gallery.gaussians(pond, water, [(SPILL, 24.0, 5.0)], 90, np.arange(0, 7201.0, 60))

    result = qrm.reconstruct(pond, water, qrm.add_noise(problem.data, 0.1))
    error = problem.error(result)
    print(result)
    print(f"Relative error {error:.3f}")
    result.plot("pond.png")
    result.save("pond.vtu")
    return error


if __name__ == "__main__":
    main()
