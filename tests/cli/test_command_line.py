import json
import re
import subprocess
import sys

import meshio
import numpy as np
import pytest

import fem_qrm as qrm
from fem_qrm.cli.main import main


@pytest.fixture
def problem(tmp_path, capsys):
    assert main(["init", str(tmp_path / "plate")]) == 0
    capsys.readouterr()
    return tmp_path / "plate" / "problem.toml"


@pytest.mark.slow
def test_the_example_checks_and_solves_like_the_api(problem, capsys):
    folder = problem.parent
    assert main(["check", str(problem)]) == 0
    assert re.search(r"48 sensors.*Estimate +about [\d.]+ s and [\d.]+ GB", capsys.readouterr().out, re.DOTALL)
    assert (folder / "problem-sensors.png").exists() and not (folder / "out" / "f.vtu").exists()

    assert main(["solve", str(problem)]) == 0
    assert not capsys.readouterr().err
    result = qrm.reconstruct(
        qrm.load_mesh(folder / "plate.msh"), qrm.Operator(A=1.2e-5), qrm.read_data(folder / "log.csv")
    )
    np.testing.assert_allclose(meshio.read(folder / "out" / "f.vtu").point_data["f"], result.initial(), rtol=1e-10)
    assert result.initial([[0.12, 0.055]]) == pytest.approx(353.15, abs=5)
    written = {file.name for file in (folder / "out").iterdir()}
    pictures = {"report.html", "f.png", "check.png"}
    assert written == {"f.vtu", "u.xdmf", "u.h5", "f.csv", "result.npz", "summary.json", *pictures}


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('model = "qrm"', "n_mode = 12", "Did you mean 'n_modes'"),
        ("[operator]", "[operater]", "Did you mean 'operator'"),
        ("c = 0", "epsilon = 1", r"belongs under \[settings\]"),
        ("c = 0", 'c = "9**9**9**9"', "not finite"),
        ("c = 0", "c = 0,5", "not valid TOML"),
        ("A = 1.2e-5 ", "A = { stel = 1.2e-5 } ", "Did you mean 'steel'"),
        ("# top = { value = 293.15 }", "[walls]\ntop = { value = 293.15 }", "model='corrected'"),
        ('"log.csv"', '"logs.csv"', "Did you mean 'log.csv'"),
        ('"out/f.csv"', '"log.csv"', "would replace an input"),
        ('"out/f.csv"', '"log.csv/f.csv"', "Cannot write"),
        ('"out/f.csv"', '"out/f.doc"', "names no format"),
        ("format_version = 1", "format_version = 2", "Upgrade"),
    ],
)
def test_a_faulty_problem_gives_one_message_and_writes_nothing(problem, capsys, old, new, message):
    problem.write_text(problem.read_text().replace(old, new))
    before = {file: file.read_bytes() for file in problem.parent.iterdir()}
    assert main(["solve", str(problem)]) == 2
    assert re.fullmatch(f"fem-qrm: error: .*{message}.*\n", capsys.readouterr().err)
    assert {file: file.read_bytes() for file in problem.parent.rglob("*") if file.is_file()} == before


def test_init_replaces_nothing(problem, capsys):
    assert main(["init", str(problem.parent)]) == 2
    assert "already exists" in capsys.readouterr().err


def test_ctrl_c_is_no_traceback(problem, capsys, monkeypatch):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr(np.linalg, "eigvalsh", interrupt)
    assert (main(["solve", str(problem)]), capsys.readouterr().err) == (130, "fem-qrm: interrupted\n")


@pytest.mark.slow
def test_demo_in_any_folder(tmp_path):
    run = subprocess.run(
        [sys.executable, "-m", "fem_qrm", "demo"], cwd=tmp_path, capture_output=True, text=True, check=True
    )
    assert float(re.search(r"L2 error: ([\d.]+)", run.stdout)[1]) < 0.15
    assert (tmp_path / "fem-qrm-demo.png").exists() and not run.stderr


@pytest.mark.slow
def test_paper_at_a_small_size(capsys, tmp_path):
    small = ["paper", "--test", "1", "--noise", "0", "--noise", "0.25", "--grid", "21"]
    assert main([*small, "--json"]) == 0
    rows = json.loads(capsys.readouterr().out)
    assert [(row["test"], row["noise"], row["paper_peak"]) for row in rows] == [(1, 0, 0.99), (1, 0.25, 0.96)]
    assert all(0.7 < row["peak"] < 1.1 and row["error"] < 0.3 and row["position"] == [0, 0] for row in rows)
    assert main([*small, "--output", str(tmp_path / "paper.png")]) == 0
    assert "paper's peak" in capsys.readouterr().out and (tmp_path / "paper.png").exists()


def test_check_says_that_a_record_too_large_for_one_solve_falls_into_pieces(tmp_path, capsys):
    points, times = np.linspace(0, 1, 1000), np.linspace(1e-5, 4e-4, 500)
    qrm.CauchyData(points, times, np.outer(np.cos(np.pi * points), np.exp(-(np.pi**2) * times))).save(
        tmp_path / "a.npz"
    )
    text = '[mesh]\ninterval = [0, 1]\n[data]\nfile = "a.npz"\n[walls]\nleft = "insulated"\nright = "insulated"\n'
    (tmp_path / "a.toml").write_text(text + "[operator]\nA = 1\n[settings]\nstart = 0\nmemory_limit = 0.1\n")
    assert main(["check", str(tmp_path / "a.toml")]) == 0
    assert "in pieces" in capsys.readouterr().out
