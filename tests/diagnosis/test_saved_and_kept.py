"""A verdict must not improve by saving a result, by reusing weights, or on the command line."""

import json

import numpy as np
import pytest
import rods
from helpers import ROOT, changed
from scipy.interpolate import interp1d

import fem_qrm as qrm
from fem_qrm.cli.main import main

ROD, X, TIMES = qrm.domains.interval(), np.array([0, 0.3, 0.6, 1]), np.linspace(0, 0.2, 100)


def record(height=10):
    """Gaussian images in a rod with insulated ends."""
    spread, images = 0.1**2 + 2 * TIMES, [side * 0.45 + 2 * shift for side in (1, -1) for shift in range(-2, 3)]
    value = sum(0.1 / np.sqrt(spread) * np.exp(-((X[:, None] - at) ** 2) / (2 * spread)) for at in images)
    return qrm.add_noise(qrm.CauchyData(X, TIMES, 20 + height * value), 0.002, "additive", background=20)


def reloaded(result, folder):
    result.save(folder / "result.npz")
    return qrm.load_result(folder / "result.npz")


def test_a_loaded_result_is_checked_within_its_walls_and_with_its_estimates(tmp_path):
    data, guess = record(), qrm.Operator(A="2 + 0*x")
    result = qrm.reconstruct(ROD, guess, data, walls="insulated", estimate=["A"])
    loaded = reloaded(reloaded(result, tmp_path), tmp_path)
    for operator in (guess, result.operator):
        assert loaded.check(operator, data).misfit == pytest.approx(result.check().misfit)
    assert not loaded.check(qrm.Operator(A=100), data).passed


@pytest.mark.filterwarnings("ignore")
@pytest.mark.slow
def test_each_kind_of_wall_survives_saving(tmp_path):
    for left, right in (
        (qrm.Fixed("20 + t"), qrm.Robin(2, qrm.Series([0, 0.1, 0.2], [20, 21, 19]))),
        (qrm.Neumann(lambda t: 3 * (t > 0.0712)), qrm.Fixed(20)),
    ):
        result = qrm.reconstruct(ROD, qrm.Operator(), record(), walls={"left": left, "right": right}, check=False)
        loaded = reloaded(result, tmp_path)
        assert [type(wall) for wall in loaded.walls.values()] == [type(left), type(right)]
        np.testing.assert_allclose(
            loaded.check(qrm.Operator(), record()).predicted, result.check().predicted, atol=1e-5
        )


@pytest.mark.parametrize(
    "flux", [interp1d([0, 0.101], [0, 1e-3]), lambda t: np.zeros(102)[np.rint(1000 * t).astype(int)] + t / 101]
)
def test_a_wall_that_is_defined_only_over_the_window_can_be_saved(tmp_path, flux):
    wall = qrm.Neumann(flux)
    result = qrm.reconstruct(ROD, qrm.Operator(), record(), walls=wall, window=0.1)
    assert reloaded(result, tmp_path).walls[None].flux(0.0505) == pytest.approx(5e-4)


def test_a_failed_result_still_fails_its_check_after_saving(tmp_path):
    data, wrong = record(), qrm.Operator(A=2)
    with pytest.warns(qrm.ReliabilityWarning):
        loaded = reloaded(qrm.reconstruct(ROD, wrong, data, walls="insulated"), tmp_path)
    assert loaded.verdict == "failed"
    assert loaded.check(wrong, data).objection == loaded.warnings[0]
    assert loaded.check(wrong, data, walls="insulated").objection
    assert not loaded.check(qrm.Operator(), data).objection
    assert not loaded.check(wrong, data, walls=qrm.Robin(1, 20)).objection


def test_a_failed_result_fails_its_check_when_given_its_own_problem_again():
    with pytest.warns(qrm.ReliabilityWarning):
        result = qrm.reconstruct(ROD, qrm.Operator(A=2), record(), walls="insulated")
    assert result.check(qrm.Operator(A=2), record(), walls="insulated").objection == result.warnings[0]


def test_a_loaded_result_takes_a_coefficient_on_the_mesh_that_was_given(tmp_path):
    operator = qrm.Operator(A=1 + 0.01 * np.linspace(0, 1, ROD.nelements))
    result = qrm.reconstruct(ROD, operator, record(), walls="insulated", refine=1)
    assert reloaded(result, tmp_path).check(operator, record()).misfit == pytest.approx(result.check().misfit)


def test_an_old_file_without_walls_is_not_checked_blindly(disk):
    old = qrm.load_result(ROOT / "tests" / "fixtures" / "result-corrected-v2.npz")
    with pytest.raises(qrm.InputError, match="kept no walls"):
        old.check(disk.operator, disk.data)
    assert old.check(disk.operator, changed(disk.data, times=disk.data.times + old.start), walls={}).misfit > 0


def test_values_that_drive_the_run_cannot_test_it():
    data = record()
    data = qrm.CauchyData(X[[0, -1]], TIMES, data.value[[0, -1]])
    result = qrm.reconstruct(ROD, qrm.Operator(), data, walls="insulated", check=False)
    with pytest.raises(qrm.InputError, match="Give walls="):
        result.check(walls={})
    assert result.check(walls="insulated").passed


def test_kept_weights_do_not_pass_a_cold_spot_under_positivity():
    solver = qrm.Solver(
        ROD, qrm.Operator(), record(), walls="insulated", nonnegative=True, keep_weights=True, background=20
    )
    assert solver.solve().verdict == "passed"
    with pytest.warns(qrm.ReliabilityWarning, match="only if f goes negative"):
        assert solver.solve(record(-10)).verdict == "failed"
    assert solver.solve(record(9)).verdict == "passed"


def test_a_readers_warning_reaches_the_verdict_on_the_command_line(tmp_path, capsys):
    data = record()
    rows = [
        f"{x},{t},{u},0\n" for x, values in zip(X, data.value, strict=True) for t, u in zip(TIMES, values, strict=True)
    ]
    (tmp_path / "log.csv").write_text("depth,t,value,gradient\n" + "".join(rows))
    problem = "data = 'log.csv'\n[mesh]\ninterval = [0, 1]\n[operator]\nA = 1\n[walls]\nboundary = 'insulated'\n"
    (tmp_path / "a.toml").write_text(problem + "[output]\nfiles = ['a.json']\n")
    assert main(["solve", str(tmp_path / "a.toml")]) == 0
    summary = json.loads((tmp_path / "a.json").read_text())
    assert (summary["verdict"], len(summary["warnings"])) == ("doubtful", 1)
    assert "Verdict: doubtful" in capsys.readouterr().out


def test_finite_differences_with_materials_can_be_saved(square, tmp_path):
    mesh, operator = (
        square.mesh.with_subdomains({"west": lambda x: x[0] < 0}),
        qrm.Operator(c={"west": -0.1, "default": 0}),
    )
    result = qrm.FiniteDifferenceSolver(mesh, operator, square.data, grid=15, n_modes=6).solve()
    np.testing.assert_allclose(reloaded(result, tmp_path).initial(), result.initial())


def test_an_unchecked_result_does_not_pass_its_check_by_being_saved(tmp_path):
    data, guess = rods.record(rods.rise()), qrm.Operator(A=0.6)
    result = rods.solve(data, guess, check=False)
    assert result.noise["offset"] > 0.3
    assert not result.check().passed
    assert not reloaded(result, tmp_path).check(guess, data).passed
