"""
A weld in a glowing sheet
=========================

Find a weld's hot spot in a steel sheet that radiates, and whose conductivity and capacity change with heat. The
equation is nonlinear, and the second picture shows how its iteration settles.
"""

import numpy as np

import fem_qrm as qrm

THICKNESS, EMISSIVITY, ROOM = 1e-3, 0.8, 20
SHEET = qrm.domains.rectangle((0, 0), (0.15, 0.1), size=0.006)


def weld(x, y):
    return ROOM + 900 * np.exp(-((x - 0.09) ** 2 + (y - 0.045) ** 2) / (2 * 0.015**2))


def radiation(u):
    """What both faces lose, for each unit of volume."""
    return -2 * EMISSIVITY * 5.67e-8 * ((u + 273.15) ** 4 - (ROOM + 273.15) ** 4) / THICKNESS


def main():
    steel = qrm.Operator(
        A=lambda u: np.interp(u, [20, 800], [53, 27]), capacity="3.5e6 + 2000 * (u - 20)", reaction=radiation
    )
    clean = qrm.simulate(SHEET, steel, weld, 24, np.arange(0, 121.0), walls="insulated", tolerance=3e-3)
    log = qrm.add_noise(qrm.CauchyData(clean.points, clean.times, clean.value), 0.003, "additive", background=ROOM)

    result = qrm.reconstruct(SHEET, steel, log, walls="insulated")
    print(result)
    result.plot("weld.png")
    result.plot_iterations("iterations.png")
    return result


if __name__ == "__main__":
    main()
