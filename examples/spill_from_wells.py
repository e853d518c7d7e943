"""
A spill found from wells
========================

Find where a spill happened, and how much it was, from monitoring wells in moving groundwater.

Lengths are in metres, times in days and concentrations in mg/L. Sampling began ten days after the spill.
The report also forecasts the concentration at a well downstream.
"""

import numpy as np

import fem_qrm as qrm

SPILL = (70.0, 55.0), 7.0, 40.0
POROSITY, THICKNESS = 0.3, 5.0


def main():
    site = qrm.domains.rectangle((0, -30), (440, 140), size=7)
    # A current of velocity v is b = -v, and it disperses most along its own direction.
    aquifer = qrm.Operator(A=[[3.0, 0], [0, 1.0]], b=[-0.8, 0])
    wells = np.array([(x, y + x % 20) for x in (70, 100, 130, 160) for y in range(20, 80, 12)], dtype=float)
    days = np.arange(10, 200, 5.0)

    (x, y), width, height = SPILL
    spill = f"{height} * exp(-((x - {x})**2 + (y - {y})**2) / {2 * width**2})"
    value = qrm.add_noise(qrm.simulate(site, aquifer, spill, wells, days), 0.1).value
    samples = qrm.CauchyData(wells, days, value, units={"length": "m", "time": "d", "value": "mg/L"})

    result = qrm.reconstruct(site, aquifer, samples, start=0, background=0, nonnegative=True)
    amount, kilograms = result.total(), POROSITY * THICKNESS / 1000
    print(result)
    print(f"{kilograms * amount.value:.1f} +- {kilograms * amount.std:.1f} kg were spilt around {result.centre()} m.")
    result.plot("spill.png")
    result.save("spill.html", probes={"the village's well": (280, 55)}, times=np.linspace(0, 300, 61))
    return result


if __name__ == "__main__":
    main()
