import ast
import subprocess
import sys

import pytest
from helpers import ROOT

# From the bottom up. Methods such as Result.save reach upward only when they are called.
LAYERS = ["problem", "meshing", "linalg", "discrete", "models", "solving", "gallery", "io", "plots", "studies", "cli"]


def test_imports_point_one_way():
    package, checked = ROOT / "fem_qrm", 0
    for file in package.rglob("*.py"):
        parts = file.relative_to(package).with_suffix("").parts
        for node in ast.parse(file.read_text(encoding="utf-8")).body:
            if parts[0] in LAYERS and isinstance(node, ast.ImportFrom) and node.level == len(parts):
                target = (node.module or node.names[0].name).partition(".")[0]
                assert LAYERS.index(target) <= LAYERS.index(parts[0]), f"{file} imports {target}"
                checked += 1
    assert checked > 100


@pytest.mark.parametrize("arguments", [["-c", "import fem_qrm"], ["-m", "fem_qrm", "--help"]])
def test_start_up_loads_no_plotting_or_table_library(arguments):
    run = subprocess.run([sys.executable, "-X", "importtime", *arguments], capture_output=True, text=True, check=True)
    loaded = {line.rpartition("|")[2].strip().partition(".")[0] for line in run.stderr.splitlines()}
    assert "numpy" in loaded
    assert not loaded & {"matplotlib", "pandas", "openpyxl", "dask", "cvxopt"}
