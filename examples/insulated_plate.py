"""
A hot spot in an insulated plate
================================

Find a hot spot in an insulated steel plate from 16 thermocouples on its edge.

Thermocouples give no flux, but the insulation says that it is zero. That is enough for the corrected model.
"""

import numpy as np

import fem_qrm as qrm

ROOM = 293.15


def hot_spot(x, y):
    return ROOM + 60 * np.exp(-((x - 0.125) ** 2 + (y - 0.07) ** 2) / (2 * 0.016**2))


def main():
    plate, steel = qrm.domains.rectangle((0, 0), (0.2, 0.12), size=0.01), qrm.Operator(A=1.2e-5)
    exact = qrm.simulate(plate, steel, hot_spot, 16, np.arange(0, 301.0), walls="insulated")
    readings = exact.value + 0.05 * np.random.default_rng(0).standard_normal(exact.value.shape)
    log = qrm.CauchyData(exact.points, exact.times, value=readings)

    result = qrm.reconstruct(plate, steel, log, walls="insulated")
    print(result)
    result.plot("insulated-plate.png")
    return result.peak().position.value, result.peak().value - ROOM


if __name__ == "__main__":
    main()
