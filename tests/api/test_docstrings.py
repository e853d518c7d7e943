import doctest

import numpy as np
import pytest

import fem_qrm as qrm
from fem_qrm.api.system import LeastSquaresSystem

CALLS = [
    "CauchyData",
    "ForwardModel",
    "History",
    "Operator",
    "Result",
    "Solver",
    "TimeBasis",
    "Unknown",
    "add_noise",
    "load_mesh",
    "load_result",
    "read_data",
    "reconstruct",
    "simulate",
]


@pytest.mark.parametrize(
    "public", [*(getattr(qrm, name) for name in CALLS), LeastSquaresSystem], ids=lambda one: one.__name__
)
def test_examples_run(public, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runner = doctest.DocTestRunner()
    for example in doctest.DocTestFinder().find(public, globs={"np": np, "qrm": qrm}):
        runner.run(example)
    assert runner.tries > 0
    assert runner.failures == 0
