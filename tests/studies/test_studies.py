import csv
import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest

import fem_qrm as qrm
from fem_qrm import domains, gallery, studies


@pytest.mark.slow
def test_convergence_to_an_exact_and_to_the_finest_solution():
    operator, mesh = qrm.Operator(A=[[1.0, 0.2], [0.2, 0.8]], b=[0.5, -0.3], c=-0.4), domains.rectangle(size=0.125)
    problem = gallery.coupled(mesh, operator, 400, np.linspace(0, 0.25, 21))
    settings = {"n_modes": 4, "window": 0.25, "epsilon": 1e-12, "background": 0}
    exact = studies.convergence(mesh, operator, problem.data, element=["p1", "p2"], exact=problem.truth, **settings)
    assert exact.orders == pytest.approx({"p1": 2.0, "p2": 2.7}, abs=0.35)
    assert "fitted orders" in str(exact)
    finest = studies.convergence(mesh, operator, problem.data, levels=4, **settings)
    assert finest.orders["p1"] == pytest.approx(2, abs=0.2)


@pytest.mark.slow
def test_elements_approach_the_differences(square):
    table = studies.compare_with_differences(square.mesh, square.operator, square.data, grids=[17, 29, 41])
    differences = table["difference"].reshape(4, 3)
    assert (np.diff(differences) < 0).all()
    assert differences[[0, 1, 3], -1].max() < 0.05
    assert differences[2, -1] < 0.06


@pytest.mark.slow
def test_the_error_obeys_the_papers_bound():
    table = studies.stability(delta=[0, 0.01, 0.1], epsilon=[1e-6, 1e-2])
    assert 0.02 < table["ratio"][1:].min() < table["ratio"].max() < 0.3
    # With exact data, the error goes as epsilon itself, far under the bound.
    assert 2e-6 < table["error"][0] < 2e-5
    assert table["error"].max() > 30 * table["error"].min()


def run_sweep(disk, executor=None):
    operator = qrm.Operator(A=lambda x, y: 1 + 0 * x)
    over = {"noise": [0.0, 0.5], "n_modes": [10, 90], "seed": [1, 2]}
    return studies.sweep(disk.mesh, operator, disk.data, over, truth=lambda x, y: disk.truth(x, y), executor=executor)


@pytest.fixture(scope="module")
def serial(disk):
    return run_sweep(disk)


def test_a_failed_run_loses_no_other(serial):
    assert [bool(row["failure"]) for row in serial] == [False, False, True, True] * 2
    errors = serial["error"]
    assert errors[0] == errors[1] < errors[4] != errors[5]
    assert "FAILED: Too few samples" in str(serial)


def assert_same(table, serial):
    assert table["failure"].tolist() == serial["failure"].tolist()
    np.testing.assert_allclose(table["error"], serial["error"], rtol=1e-6)


@pytest.mark.slow
def test_a_process_pool_gives_the_serial_table(disk, serial):
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        assert_same(run_sweep(disk, pool), serial)


@pytest.mark.slow
def test_a_dask_cluster_gives_the_serial_table(disk, serial):
    from distributed import Client, LocalCluster

    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(**options) as cluster, Client(cluster) as client:
        assert_same(run_sweep(disk, client.get_executor()), serial)


def test_tables_save_without_formulas_and_plot(disk, serial, tmp_path):
    def broken(x, y):
        raise qrm.InputError("=1+1")

    studies.sweep(disk.mesh, qrm.Operator(c=broken), disk.data, {"window": [0.1]}).save(tmp_path / "failed.csv")
    assert "'=1+1" in (tmp_path / "failed.csv").read_text()
    serial.save(tmp_path / "sweep.csv")
    rows = list(csv.DictReader((tmp_path / "sweep.csv").read_text().splitlines()))
    np.testing.assert_array_equal([float(row["error"]) for row in rows], serial["error"])
    axes = serial.plot(tmp_path / "sweep.png").axes[0]
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("noise", "error")


def test_a_sweep_shows_the_automatic_settings_that_changed(disk):
    table = studies.sweep(disk.mesh, disk.operator, disk.data, {"n_modes": [6, 16]})
    for row in table:
        alone = qrm.reconstruct(disk.mesh, disk.operator, disk.data, n_modes=row["n_modes"], check=False).settings
        assert (row["window"], row["epsilon"]) == (alone["window"], alone["epsilon"])
    assert table["window"][0] != table["window"][1]
    assert "rate" not in table.columns
    assert "window" not in studies.sweep(disk.mesh, disk.operator, disk.data, {"epsilon": [1e-6, 1e-5]}).columns


def test_a_sweep_runs_the_differences(square):
    inputs, settings = (square.mesh, square.operator, square.data), {"n_modes": 11, "window": 0.12, "background": 0}
    over = {"model": ["qrm", "differences"]}
    table = studies.sweep(*inputs, over, truth=square.truth, grid=21, element="p1", refine=0, **settings)
    alone = qrm.FiniteDifferenceSolver(*inputs, grid=21, **settings).solve()
    assert table["failure"].tolist() == ["", ""]
    assert table["error"][1] == pytest.approx(square.error(alone))
    grids = studies.sweep(*inputs, {"grid": [15, 21]}, truth=square.truth, model="differences", **settings)
    assert grids["error"][0] != grids["error"][1] == table["error"][1]
    with pytest.raises(qrm.InputError, match="Add model='differences'"):
        studies.sweep(*inputs, {"grid": [15, 21]})
    with pytest.raises(qrm.InputError, match="have no setting walls"):
        studies.sweep(*inputs, {"grid": [15, 21]}, model="differences", walls="insulated")


def test_latex_has_the_numbers_and_no_users_markup(tmp_path):
    rows = [
        {"element": "p1", "h": 0.25, "error": 0.001234, "order": float("nan"), "failure": ""},
        {"element": r"[\input{x} 5% a_b", "h": 0.125, "error": 3e-4, "order": 2.04, "failure": "one\n\\two"},
    ]
    studies.Table("A title", rows, "h", "error").save(tmp_path / "table.tex")
    lines = (tmp_path / "table.tex").read_text().splitlines()
    assert lines[:3] == ["% A title", r"% Row 2: one \textbackslash{}two", r"\begin{tabular}{lrrr}"]
    assert r"p1 & $0.25$ & $1.23 \times 10^{-3}$ & -- \\" in lines
    assert r"{[}\textbackslash{}input\{x\} 5\% a\_b & $0.125$ & $3.00 \times 10^{-4}$ & $2.04$ \\" in lines
