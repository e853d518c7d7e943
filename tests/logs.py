"""Small logs of the sensors A and B, for the tests of the readers."""

import numpy as np

import fem_qrm as qrm

VALUE = np.array([[20.5, 21.25, 22.75, 23.5], [19.5, 19.75, 20.25, 21.5]])
TIMES = [0, 30, 60, 90]
CLOCK = ["09:30:00", "09:30:30", "09:31:00", "09:31:30"]


def rows(pattern, value=VALUE, **columns):
    """Fill in a row for each time. The pattern may use n, t, clock, a, b and any of `columns`."""
    columns = {"n": [1, 2, 3, 4], "t": TIMES, "clock": CLOCK, "a": value[0], "b": value[1]} | columns
    return "".join(pattern.format(**{key: cells[row] for key, cells in columns.items()}) + "\n" for row in range(4))


def write(path, content):
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def read_wide(folder, content, names=("A", "B"), file="log.csv", quantities=("value",), **options):
    places = "name,x,y\n" + "".join(f"{name},{i},0\n" for i, name in enumerate(names))
    logs = dict.fromkeys(quantities, write(folder / file, content))
    return qrm.read_data(sensors=write(folder / "sensors.csv", places), **logs, **options)


def assert_read(data, value=VALUE, times=TIMES):
    np.testing.assert_allclose(data.times, times, atol=1e-9)
    np.testing.assert_allclose(data.value, value, rtol=1e-12)
