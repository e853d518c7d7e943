"""The manual's code and the examples must run, and its site must build only if it is whole."""

import re
import runpy
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT

import fem_qrm as qrm
from fem_qrm.cli.main import main
from fem_qrm.models.corrected.priors import registry
from fem_qrm.planning.settings import SETTING_NAMES

DOCS = ROOT / "docs"
PAGES = {"README.md": ROOT / "README.md"} | {
    page.relative_to(DOCS).as_posix(): page
    for page in sorted(DOCS.rglob("*.md"))
    if DOCS / "generated" not in page.parents
}


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def text(name):
    return PAGES[name].read_text(encoding="utf-8")


def blocks(name, language):
    return re.findall(rf"^```{language}\n(.*?)^```", text(name), re.DOTALL | re.MULTILINE)


def run_python(name):
    names = {}
    for block in blocks(name, "python"):
        exec(compile(block, name, "exec"), names)
    return names


@pytest.mark.parametrize("name", [name for name in PAGES if blocks(name, "python") and name != "walkthrough.md"])
@pytest.mark.slow
def test_python_blocks(name):
    assert isinstance(run_python(name)["result"], qrm.Result)


def test_the_guides_prior_needs_only_a_place_in_the_list(monkeypatch, caplog):
    names = {}
    exec(blocks("contributing.md", "py")[0], names)
    monkeypatch.setattr(registry, "PRIORS", (*registry.PRIORS, names["FixedLength"]))
    rod = qrm.gallery.gaussians(
        qrm.domains.interval(), qrm.Operator(), [((0.4,), 0.1, 1)], np.linspace(0, 1, 9), np.linspace(0, 0.1, 81)
    )
    data = qrm.CauchyData(rod.data.points, rod.data.times, qrm.add_noise(rod.data, 0.01).value)
    with caplog.at_level("DEBUG", "fem_qrm.diagnosis"):
        result = qrm.reconstruct(rod.mesh, rod.operator, data, prior="fixed")
    assert (result.settings["prior"], result.settings["epsilon"]) == ("fixed", 1)
    assert rod.error(result) < 0.05
    assert "expected log odds" in caplog.text
    stiff = qrm.reconstruct(rod.mesh, rod.operator, data, prior="fixed", epsilon=1e8, check=False)
    assert stiff.std().max() < result.std().max()


@pytest.mark.slow
def test_walkthrough(tmp_path):
    shutil.copytree(ROOT / "meshes", tmp_path / "meshes")
    run_python("walkthrough.md")
    (tmp_path / "bracket.toml").write_text(blocks("walkthrough.md", "toml")[0], encoding="utf-8")
    for command in re.findall(r"^fem-qrm (.*)", "".join(blocks("walkthrough.md", "sh")), re.MULTILINE):
        assert main(shlex.split(command)) == 0
    result = qrm.load_result("out/result.npz")
    assert result.initial([[0.11, 0.04]]) == pytest.approx(20 + 80, abs=8)
    assert result.estimates["A:steel"].value == pytest.approx(45, rel=0.02)
    assert result.total().value == pytest.approx(3.8e6 * 80 * np.pi * 0.02**2, rel=0.02)


@pytest.mark.parametrize("name", PAGES)
def test_links_lead_somewhere(name):
    for target in re.findall(r"\]\((?!https:)([^)#]+)", text(name)):
        assert (PAGES[name].parent / target).exists(), target


def test_the_reference_names_everything_public():
    public = [*qrm.__all__, *qrm.domains.__all__, *qrm.studies.__all__, *qrm.gallery.__all__, *SETTING_NAMES]
    assert [name for name in public if not re.search(rf"[`.]{name}\b", text("api.md"))] == []


@pytest.mark.slow
def test_the_site_takes_new_pages_and_names_and_refuses_broken_links(tmp_path):
    pytest.importorskip("sphinx_gallery")
    for folder in ("benchmarks", "docs", "examples", "fem_qrm", "meshes", "tests"):
        shutil.copytree(ROOT / folder, folder, ignore=shutil.ignore_patterns("generated", "__pycache__"))
    for file in ROOT.iterdir():
        if file.is_file():
            shutil.copy(file, tmp_path)
    sound = ["../../README.md#fem_qrm", "../../examples/quench.py", "../../meshes", "../api.md#api", "#new"]
    broken = ["../../README.md#lost-1", "../../examples/lost-2.py", "../lost-3.md", "../api.md#lost-4", "#lost-5"]
    (tmp_path / "docs/more").mkdir()
    additions = {
        "docs/more/new.md": "# New\n\n" + "\n\n".join(f"[link]({target})" for target in sound + broken),
        "docs/index.md": "\n```{toctree}\nmore/new\n```\n",
        "fem_qrm/__init__.py": "def novelty(): ...\n__all__.append('novelty')\nResult.novelty = lambda self: 0\n",
    }
    for path, addition in additions.items():
        with open(path, "a", encoding="utf-8") as file:
            file.write(addition)

    command = [sys.executable, "-m", "sphinx", "-q", "-W", "-D", "plot_gallery=0", "docs", "site"]
    build = subprocess.run(command, capture_output=True, text=True)
    assert build.returncode == 1
    complaints = [line for line in build.stderr.splitlines() if re.search("WARNING|ERROR", line)]
    assert sorted(re.findall(r"lost-\d", line)[-1:] for line in complaints) == [[f"lost-{n}"] for n in range(1, 6)]
    page = (tmp_path / "site/more/new.html").read_text(encoding="utf-8")
    assert 'href="../index.html#fem-qrm"' in page
    assert re.search(r'href="../generated/gallery/quench.html"><span[^>]*>link<', page)

    reference = "".join(file.read_text(encoding="utf-8") for file in tmp_path.glob("site/generated/reference/*.html"))
    modules = {"domains": qrm.domains, "gallery": qrm.gallery, "studies": qrm.studies}
    expected = {*qrm.__all__, *(f"{prefix}.{name}" for prefix, module in modules.items() for name in module.__all__)}
    expected |= {"novelty", "Result.novelty", "Check.passed", "api.histories.TransferCoefficient.at_values"}
    assert expected - set(re.findall(r'id="fem_qrm\.([\w.]+)"', reference)) == set(modules)


def example(name, **smaller):
    outcome = runpy.run_path(str(ROOT / "examples" / f"{name}.py"))["main"](**smaller)
    assert list(Path.cwd().glob("*.png")), "The gallery needs a picture."
    return outcome


def test_custom_mesh_example():
    assert example("custom_mesh") < 0.14


@pytest.mark.slow
def test_convergence_example():
    assert example("convergence_study", levels=3).orders == pytest.approx({"p1": 1.7, "p2": 3}, abs=0.5)


@pytest.mark.slow
def test_comparison_example():
    coarse, fine = example("compare_with_differences", grids=(21, 41), element="p1")["difference"]
    assert fine < min(0.05, coarse / 2)


@pytest.mark.slow
def test_insulated_plate_example():
    position, height = example("insulated_plate")
    assert position == pytest.approx([0.125, 0.07], abs=0.006)
    assert height == pytest.approx(60, rel=0.12)


def test_ground_example():
    misses, conductivity = example("ground_temperature")
    assert np.abs(misses).max() < 0.25
    assert conductivity == pytest.approx(1.6, rel=0.02)


@pytest.mark.parametrize(
    ("element", "size"),
    [
        ("p1", 0.12),
        ("p2", 0.25),
        pytest.param("morley", 0.16, marks=pytest.mark.slow),
        pytest.param("argyris", 0.35, marks=pytest.mark.slow),
    ],
)
def test_own_variant_example(element, size):
    own, default = example("own_variant", element=element, size=size)
    assert own < 0.12
    assert own != default


@pytest.mark.slow
def test_quench_example(tmp_path):
    h, std, true = example("quench")
    assert h == pytest.approx(true, rel=0.15)
    assert np.median(np.abs(h / true - 1)) < 0.02
    assert np.mean(np.abs(h - true) < 2 * std) > 0.75
    assert (tmp_path / "quench-histories.csv").read_text().startswith("t,flux at right,")


def test_lsqr_example():
    assert example("forward_model_lsqr") < 0.25


@pytest.mark.slow
def test_spill_example():
    result = example("spill_from_wells")
    assert result.centre().value == pytest.approx([70, 55], abs=1.5)
    assert result.total().value == pytest.approx(40 * 2 * np.pi * 7**2, rel=0.06)


@pytest.mark.slow
def test_glowing_plate_example():
    result = example("glowing_plate")
    assert result.verdict == "passed"
    assert result.peak().value == pytest.approx(920, rel=0.1)
    assert result.peak().position.value == pytest.approx([0.09, 0.045], abs=0.002)
