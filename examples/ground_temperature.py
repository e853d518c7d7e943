"""
The temperature of the ground
=============================

Recover the temperature profile in the ground on the day of a survey, from a borehole logged afterwards.

The thermistors at the top and the bottom of the hole serve as walls. The four between them were switched on five days
late, and the soil's conductivity is a guess.
"""

import numpy as np

import fem_qrm as qrm

DAY = 86_400.0
CAPACITY = 2.4e6  # J/(m^3 K), a moist clay


def ground(depth, t):
    """A yearly wave and a spell of weather, on the geothermal gradient, for a conductivity of 1.6 W/(m K)."""
    temperature = 9 + 0.03 * depth
    for period, swing, phase in ((365 * DAY, 9, 1.2), (70 * DAY, 2.5, 3.0)):
        delay = depth * np.sqrt(np.pi * CAPACITY / (1.6 * period))
        temperature = temperature + swing * np.exp(-delay) * np.cos(2 * np.pi * t / period - delay + phase)
    return temperature


def main():
    rng, times = np.random.default_rng(0), np.arange(0, 90 * DAY, DAY / 4)

    def logged(depths):
        exact = ground(np.asarray(depths)[..., None], times)
        return exact + 0.02 * rng.standard_normal(exact.shape)

    depths, late = [1, 2, 4, 7], times >= 5 * DAY
    log = qrm.CauchyData(depths, times[late], logged(depths)[:, late], units={"length": "m", "value": "°C"})
    walls = {"left": qrm.Fixed(qrm.Series(times, logged(0.1))), "right": qrm.Fixed(qrm.Series(times, logged(10)))}

    soil = qrm.Operator(A=1.0, capacity=CAPACITY)
    result = qrm.reconstruct(qrm.domains.interval(0.1, 10), soil, log, walls=walls, start=0, estimate=["A"])
    print(result)
    result.plot("ground-temperature.png")
    probes = np.linspace(0.1, 10, 100)
    misses = result.initial(probes) - ground(probes, 0)
    print(f"The profile is off by {np.sqrt(np.mean(misses**2)):.3f} K in the root mean square.")
    return misses, result.estimates["A"].value


if __name__ == "__main__":
    main()
