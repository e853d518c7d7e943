"""A camera's film becomes a record, from arrays or from a problem file, and is drawn as an outline."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure

import fem_qrm as qrm
from fem_qrm.cli.problem_file import read_problem
from fem_qrm.plots.sensors import mark_sensors

TIMES = 0.5 + 0.2 * np.arange(4)
K, ROW, COLUMN = np.indices((4, 3, 5))
FRAMES = 100.0 * K + 10 * ROW + COLUMN


@settings(derandomize=True, deadline=None, max_examples=20)
@given(st.floats(0.01, 10), st.floats(-10, -0.01), st.floats(-1e3, 1e3), st.booleans())
def test_each_pixel_reads_at_its_own_centre(width, height, corner, is_time_last):
    frames = np.moveaxis(FRAMES, 0, 2) if is_time_last else FRAMES
    data = qrm.CauchyData.from_frames(frames, (width, height), TIMES, origin=(corner, 7), mask=COLUMN[0] != 1)
    column, row = ((data.points - [corner, 7]) / [width, height] - 0.5).T
    np.testing.assert_allclose(data.value, (10 * row + column)[:, None] + 100 * np.arange(4), atol=1e-6)
    assert len(data.points) == 12 and np.isnan(data.flux).all() and isinstance(data, qrm.CauchyData)


def test_a_film_may_lie_on_any_face_of_a_solid():
    on_top = qrm.CauchyData.from_frames(FRAMES, 2, TIMES, origin=(0, 0, 9))
    assert on_top.points[[0, -1]].tolist() == [[1, 1, 9], [9, 5, 9]]
    on_a_side = qrm.CauchyData.from_frames(FRAMES, [[0, 2, 0], [0, 0, -2]], TIMES, origin=(1, 0, 6))
    assert on_a_side.points[[0, -1]].tolist() == [[1, 1, 5], [1, 9, 1]]


def test_one_image_masked_samples_and_an_unclear_axis():
    assert qrm.CauchyData.from_frames(FRAMES[0], 1, 2.5).times.tolist() == [2.5]
    assert np.isnan(qrm.CauchyData.from_frames(np.ma.masked_equal(FRAMES, 101), 1, TIMES).value).sum() == 1
    assert "time taken as the first axis" in qrm.CauchyData.from_frames(FRAMES[..., :4], 1, TIMES).notes[0]
    assert "time taken as the last axis" in qrm.CauchyData.from_frames(FRAMES.T, 1, TIMES).notes[0]


def test_a_pixel_outside_the_mask_may_hold_anything():
    frames = np.where(ROW == 0, np.inf, FRAMES)
    assert qrm.CauchyData.from_frames(frames, 1, TIMES, mask=ROW[0] > 0).value.max() == FRAMES.max()
    with pytest.raises(qrm.InputError, match="frames must be finite"):
        qrm.CauchyData.from_frames(frames, 1, TIMES)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"times": TIMES[:2]}, "one frame for each of 2 times"),
        ({"frames": np.zeros((4, 3, 5, 3))}, "colour"),
        ({"pixel": 0}, "no area"),
        ({"pixel": -1}, "no area"),
        ({"pixel": [[1, 0], [2, 0]]}, "no area"),
        ({"pixel": [1, 2, 3]}, "a pair"),
        ({"origin": [0]}, "two or three"),
        ({"mask": np.ones((5, 3))}, "transposed"),
        ({"mask": np.zeros((3, 5))}, "keeps no pixel"),
        ({"mask": FRAMES[0]}, "more than two values"),
    ],
)
def test_a_film_that_cannot_be_placed_is_refused(changes, words):
    with pytest.raises(qrm.InputError, match=words):
        qrm.CauchyData.from_frames(**{"frames": FRAMES, "pixel": 1, "times": TIMES} | changes)


def loaded(folder, section):
    qrm.domains.rectangle((0, 0), (5, 3)).save(str(folder / "plate.vtu"))
    (folder / "film.toml").write_text(f'mesh = "plate.vtu"\n[operator]\nA = 1\n[data]\n{section}')
    return read_problem(folder / "film.toml").load().data


@pytest.mark.parametrize(
    "section",
    [
        'frames = "film.npy"\npixel = [1, -1]\norigin = [0, 3]\nmask = "mask.npy"\ntimes = [0.5, 0.7, 0.9, 1.1]',
        'frames = "bare.npz"\npixel = [1, -1]\norigin = [0, 3]\nmask = "whole.npz"\n'
        "times = { first = 0.5, step = 0.2, count = 4 }",
        'frames = "whole.npz"\norigin = [0, 3]',
    ],
)
def test_a_problem_file_reads_the_same_film(tmp_path, section):
    film = {"frames": FRAMES, "pixel": [1, -1], "times": TIMES, "mask": ROW[0] > 0}
    np.save(tmp_path / "film.npy", np.asfortranarray(FRAMES.astype(">u2")))
    np.save(tmp_path / "mask.npy", film["mask"])
    np.savez(tmp_path / "bare.npz", FRAMES)
    np.savez_compressed(tmp_path / "whole.npz", **film, origin=[9, 9])
    expected, data = qrm.CauchyData.from_frames(**film, origin=(0, 3)), loaded(tmp_path, section)
    for name in ("points", "times", "value"):
        np.testing.assert_allclose(getattr(data, name), getattr(expected, name))


@pytest.mark.parametrize(
    ("section", "words"),
    [
        ('frames = "film.npy"\npixel = 1', "need times"),
        ('frames = "film.npy"\npixel = 1\ntimes = { step = 1 }', "first = "),
        ('frames = "film.npy"\npixel = 1\ntimes = { first = 0, step = 1, count = 9000000000 }', "count"),
        ('frames = "film.npy"\nfile = "log.csv"', "does not go with frames"),
        ('file = "log.csv"\npixel = 1', "goes only with frames"),
        ('frames = "objects.npy"\npixel = 1\ntimes = 1', "cannot be read"),
        ('frames = "short.npy"\npixel = 1\ntimes = 1', "cannot be read"),
        ('frames = "plate.vtu"', "numpy.save"),
        ('frames = "two.npz"', "no array named 'frames'"),
    ],
)
def test_a_problem_file_with_a_faulty_film_is_refused(tmp_path, section, words):
    np.save(tmp_path / "film.npy", FRAMES)
    np.save(tmp_path / "objects.npy", np.array([{}]))
    np.savez(tmp_path / "two.npz", a=FRAMES, b=TIMES)
    (tmp_path / "short.npy").write_bytes((tmp_path / "film.npy").read_bytes()[:-9])
    with pytest.raises(qrm.InputError, match=words):
        loaded(tmp_path, section)


def test_arrays_of_an_archive_that_are_not_read_are_named(tmp_path):
    np.savez(tmp_path / "film.npz", frames=FRAMES, times=TIMES, pixel=1, corner=[0, 1])
    with pytest.warns(qrm.ReliabilityWarning, match="corner.* not read"):
        loaded(tmp_path, 'frames = "film.npz"')


def marks(sensors):
    axes = Figure().subplots()
    mark_sensors(axes, sensors, "black", 3, "sensors")
    outline = [np.linalg.norm(np.diff(ends, axis=0)) for lines in axes.collections for ends in lines.get_segments()]
    return sum(outline), sum(len(line.get_xdata()) for line in axes.lines)


def test_a_cameras_field_is_outlined_and_other_sensors_stay_dots():
    pixels = qrm.CauchyData.from_frames(np.zeros((31, 41)), 0.1, 0, origin=(5e5, 6e6)).points
    assert marks(np.vstack([pixels, [[5e5 - 2, 6e6]]])) == (pytest.approx(14), 1)
    ring = np.exp(2j * np.pi * np.arange(1000) / 1000)
    for sensors in (
        np.c_[ring.real, ring.imag],
        np.random.default_rng(0).random((1000, 2)),
        np.arange(2000.0).reshape(-1, 2),
    ):
        assert marks(sensors) == (0, 1000)
