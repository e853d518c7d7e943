"""
The heat transfer of a quench
=============================

Go from the log of a quench to the curve h(T) of the oil.

A probe of Inconel, 12.5 mm across, is dipped from 850 °C into oil at 40 °C, and a thermocouple on its axis is logged
ten times a second. ``quench.csv`` is no measurement: finite volumes made it for ``true_h`` below, with 0.3 K of noise.
"""

from pathlib import Path

import numpy as np

import fem_qrm as qrm

HERE = Path(__file__).parent
OIL = 40.0  # °C


def true_h(T):
    """A film of vapour, boiling round 560 °C, and then convection. In W/(m^2 K)."""
    return 350 + 3200 * np.exp(-(((T - 560) / 130) ** 2))


def main():
    log = qrm.read_data(sensors=HERE / "quench-sensors.csv", value=HERE / "quench.csv")
    inconel = qrm.Operator(A="14.5 + 0.0165 * u", capacity="8400 * (450 + 0.21 * u)", symmetry="cylindrical")
    radius = qrm.domains.interval(0, 0.00625)
    result = qrm.reconstruct(radius, inconel, log, walls={"right": qrm.Neumann(qrm.Unknown())}, initial=850)
    print(result)
    result.histories.save("quench.png", ambient=OIL)
    result.histories.save("quench-histories.csv", ambient=OIL)

    surface = np.arange(800, 150, -50)
    h, std = result.histories["right"].transfer_coefficient(OIL).at_values(surface)
    print("surface, °C     h   std  true")
    for row in zip(surface, h, std, true_h(surface), strict=True):
        print("{:11.0f} {:5.0f} {:5.0f} {:5.0f}".format(*row))
    return h, std, true_h(surface)


if __name__ == "__main__":
    main()
