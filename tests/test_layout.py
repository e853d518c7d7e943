import ast
import graphlib
import subprocess
import sys

import pytest
from helpers import ROOT

# From the bottom up. A folder may import those before it.
LAYERS = [
    "base",
    "problem",
    "meshing",
    "linalg",
    "elements",
    "sensors",
    "forward",
    "planning",
    "models",
    "diagnosis",
    "methods",
    "io",
    "plots",
    "report",
    "api",
    "gallery",
    "studies",
    "cli",
]


def import_graph(package):
    """Map each module to those that it imports anywhere: at the top, in functions, or for annotations."""
    files = {file.relative_to(package).with_suffix("").parts: file for file in package.rglob("*.py")}
    graph = {}
    for module, file in files.items():
        graph[module] = set()
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                assert not any(alias.name.startswith(package.name) for alias in node.names), file
            if not isinstance(node, ast.ImportFrom):
                continue
            assert node.level or not node.module.startswith(package.name), file
            base = module[: -node.level] + tuple(node.module.split(".") if node.module else ())
            for alias in node.names if node.level else ():
                candidates = [(*base, alias.name), (*base, alias.name, "__init__"), base, (*base, "__init__")]
                graph[module].add(next(candidate for candidate in candidates if candidate in files))
    return graph


GRAPH = import_graph(ROOT / "fem_qrm")


def test_no_import_circle():
    assert len(list(graphlib.TopologicalSorter(GRAPH).static_order())) > 100


def test_a_circle_through_a_function_would_be_seen(tmp_path):
    (tmp_path / "low.py").write_text("def save():\n    from .high import write\n")
    (tmp_path / "high.py").write_text("from . import low\n")
    with pytest.raises(graphlib.CycleError):
        graphlib.TopologicalSorter(import_graph(tmp_path)).prepare()


def test_imports_point_one_way():
    upward = [
        (module, target)
        for module, targets in GRAPH.items()
        for target in targets
        if len(module) > 1 and LAYERS.index(target[0]) > LAYERS.index(module[0])
    ]
    assert upward == []


def test_finite_differences_share_no_discretisation():
    used = {target[0] for module in GRAPH if module[:2] == ("models", "differences") for target in GRAPH[module]}
    assert used == {"base", "problem", "meshing", "linalg", "models"}


def test_folders_stay_small():
    folders = [module[:-1] for module in GRAPH if module[-1] != "__init__"]
    assert [folder for folder in set(folders) if folders.count(folder) > 13] == []


@pytest.mark.parametrize("arguments", [["-c", "import fem_qrm"], ["-m", "fem_qrm", "--help"]])
def test_start_up_loads_no_plotting_or_table_library(arguments):
    run = subprocess.run([sys.executable, "-X", "importtime", *arguments], capture_output=True, text=True, check=True)
    loaded = {line.rpartition("|")[2].strip().partition(".")[0] for line in run.stderr.splitlines()}
    assert "numpy" in loaded
    assert not loaded & {"matplotlib", "pandas", "openpyxl", "dask", "cvxopt", "jinja2"}
