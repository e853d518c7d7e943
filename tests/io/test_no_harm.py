"""Saving and reading leave the user's files and process as they were."""

import os
import platform
import shutil
import signal
import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from xml.etree import ElementTree

import h5py
import meshio
import openpyxl
import pytest
from helpers import ROOT

import fem_qrm as qrm
from fem_qrm.cli.main import main
from fem_qrm.io.files import atomic_write

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs links and modes")


def test_an_unrelated_companion_is_not_replaced(default_result, tmp_path):
    with h5py.File(tmp_path / "run.h5", "w") as file:
        file["mine"] = [1, 2, 3]
    before = (tmp_path / "run.h5").read_bytes()
    with pytest.raises(qrm.InputError, match=r"run\.h5"):
        default_result.save(tmp_path / "run.xdmf")
    assert (tmp_path / "run.h5").read_bytes() == before
    assert not (tmp_path / "run.xdmf").exists()


def test_our_own_companion_is(default_result, corrected_result, tmp_path):
    default_result.save(tmp_path / "run.xdmf")
    before = (tmp_path / "run.h5").read_bytes()
    corrected_result.save(tmp_path / "run.xdmf")
    assert (tmp_path / "run.h5").read_bytes() != before


def test_solve_spares_the_arrays_of_its_own_mesh(tmp_path, capsys):
    main(["init", str(tmp_path)])
    mesh, problem = qrm.load_mesh(tmp_path / "plate.msh"), tmp_path / "problem.toml"
    meshio.Mesh(mesh.p.T, [("triangle", mesh.t.T)]).write(tmp_path / "arrays.xdmf")
    (tmp_path / "arrays.xdmf").rename(tmp_path / "plate.xdmf")
    problem.write_text(problem.read_text().replace("plate.msh", "plate.xdmf").replace("out/u.xdmf", "arrays.xdmf"))
    before = (tmp_path / "arrays.h5").read_bytes()
    assert main(["solve", str(problem)]) != 0
    assert "arrays.h5" in capsys.readouterr().err
    assert (tmp_path / "arrays.h5").read_bytes() == before


@posix_only
def test_links_and_modes_survive(default_result, tmp_path):
    target, link = tmp_path / "target.json", tmp_path / "link.json"
    target.write_text("old")
    target.chmod(0o600)
    link.symlink_to(target)
    default_result.save(link)
    assert link.is_symlink()
    assert "verdict" in target.read_text()
    assert target.stat().st_mode & 0o777 == 0o600


def test_reading_in_threads_leaves_streams_and_warnings_alone(tmp_path):
    meshio.read(ROOT / "meshes" / "bracket.msh").write(tmp_path / "mesh.msh", "gmsh22")
    (tmp_path / "log.csv").write_text("x,y,t,value\n0,0,14 Mar 2025 10:00,1\n0,0,14 Mar 2025 10:01,2\n")
    book = openpyxl.Workbook()
    for row in (["x", "y", "t", "value"], [0, 0, 0, 1], [0, 0, 1, 2]):
        book.active.append(row)
    book.save(tmp_path / "log.xlsx")
    jobs = [(qrm.load_mesh, "mesh.msh"), (qrm.read_data, "log.csv"), (qrm.read_data, "log.xlsx")]
    for reader, name in jobs:
        reader(tmp_path / name)
    before = sys.stdout, sys.stderr, list(warnings.filters)
    with ThreadPoolExecutor(6) as pool:
        list(pool.map(lambda job: job[0](tmp_path / job[1]), jobs * 12))
    assert (sys.stdout, sys.stderr, warnings.filters) == before


@pytest.mark.parametrize(("system", "mode"), [("Windows", 0o777), ("Linux", 0o700)])
def test_output_is_prepared_in_a_private_folder_unless_it_would_stay_private(tmp_path, monkeypatch, system, mode):
    modes, make = {}, os.mkdir
    monkeypatch.setattr(platform, "system", lambda: system)
    monkeypatch.setattr(os, "mkdir", lambda path, mode: make(path, modes.setdefault(path, mode)))
    with atomic_write(tmp_path / "a.txt") as scratch:
        scratch.write_text("whole")
    assert modes[scratch.parent] == mode
    assert [file.name for file in tmp_path.iterdir()] == ["a.txt"]


def test_a_control_character_in_a_unit_leaves_the_svg_valid(disk, tmp_path):
    data = replace(qrm.add_noise(disk.data, 0.05), units={"length": "m\x01m", "value": "\x1bK", "time": "s\ufffe"})
    qrm.reconstruct(disk.mesh, disk.operator, data).plot(tmp_path / "f.svg")
    assert ElementTree.parse(tmp_path / "f.svg").getroot().tag.endswith("svg")


@pytest.mark.parametrize("output", ["new/../log.csv", "new/deeper/../../log.csv", "./log.csv"])
def test_no_roundabout_path_replaces_the_log(tmp_path, capsys, output):
    main(["init", str(tmp_path)])
    problem, before = tmp_path / "problem.toml", (tmp_path / "log.csv").read_bytes()
    problem.write_text(problem.read_text().replace("out/f.csv", output))
    assert main(["solve", str(problem)]) == 2
    assert "would replace an input" in capsys.readouterr().err
    assert main(["init", str(tmp_path / "other" / "..")]) == 2
    assert (tmp_path / "log.csv").read_bytes() == before


@posix_only
@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("out/f.csv", "loop.csv", "leads back to itself"),
        ("out/f.csv", "a\\u0000b.csv", "null character"),
        ("out/u.xdmf", "u\\u0007.xdmf", "control character"),
        ("c = 0", "c" + ".default" * 2000 + " = 0", "levels of nesting"),
    ],
    ids=range(4),
)
def test_an_impossible_name_is_refused(tmp_path, capsys, old, new, cause):
    main(["init", str(tmp_path)])
    (tmp_path / "loop.csv").symlink_to("loop.csv")
    problem = tmp_path / "problem.toml"
    problem.write_text(problem.read_text().replace(old, new))
    assert main(["solve", str(problem)]) == 2
    assert cause in capsys.readouterr().err


def contents(folder):
    return {file.name: file.read_bytes() for file in folder.iterdir()}


@posix_only
@pytest.mark.parametrize("ending", [".xdmf", ".pdf", ".png", ".vtu", ".npz", ".csv"])
def test_a_disk_that_is_full_for_a_moment_leaves_the_old_files(default_result, tmp_path, ending):
    import resource

    default_result.save(tmp_path / f"run{ending}")
    before, usual = contents(tmp_path), resource.getrlimit(resource.RLIMIT_FSIZE)
    handler = signal.signal(signal.SIGXFSZ, lambda *_: resource.setrlimit(resource.RLIMIT_FSIZE, usual))
    try:
        resource.setrlimit(resource.RLIMIT_FSIZE, (max(map(len, before.values())) // 2, usual[1]))
        with pytest.raises(qrm.InputError, match="Cannot write"):
            default_result.save(tmp_path / f"run{ending}")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, usual)
        signal.signal(signal.SIGXFSZ, handler)
    assert contents(tmp_path) == before


@pytest.mark.slow
@pytest.mark.parametrize(
    ("owner", "step", "is_replaced"),
    [(os, "mkdir", False), (os, "fsync", False), (os, "replace", True), (shutil, "rmtree", True)],
)
def test_ctrl_c_at_any_step_of_a_save_is_heard_and_leaves_whole_files(tmp_path, step, owner, is_replaced):
    data = qrm.CauchyData([0, 1], [0, 1], [[1, 2], [3, 4]])
    (tmp_path / "record.npz").write_text("old")
    # Python ignores an exception in a destructor, and h5py and Matplotlib run many of those.
    script = f"""
import {owner.__name__} as owner, signal, fem_qrm as qrm
class Interrupting:
    def __del__(self):
        signal.raise_signal(signal.SIGINT)
def interrupted(*arguments, step=owner.{step}, **options):
    Interrupting()
    return step(*arguments, **options)
signal.signal(signal.SIGINT, signal.default_int_handler)
owner.{step} = interrupted
try:
    qrm.CauchyData([0, 1], [0, 1], [[1, 2], [3, 4]]).save("record.npz")
except KeyboardInterrupt:
    print("heard", signal.getsignal(signal.SIGINT) is signal.default_int_handler)
"""
    run = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True)
    assert (run.stdout, run.stderr) == ("heard True\n", "")
    assert list(contents(tmp_path)) == ["record.npz"]
    if is_replaced:
        assert qrm.read_data(tmp_path / "record.npz").value.tolist() == data.value.tolist()
    else:
        assert (tmp_path / "record.npz").read_text() == "old"
