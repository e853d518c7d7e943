import doctest

import numpy as np
import pytest

import fem_qrm as qrm

CALLS = [
    "CauchyData",
    "Operator",
    "Result",
    "Solver",
    "TimeBasis",
    "add_noise",
    "load_mesh",
    "load_result",
    "read_data",
    "reconstruct",
    "simulate",
]


@pytest.mark.parametrize("name", CALLS)
def test_examples_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runner = doctest.DocTestRunner()
    for example in doctest.DocTestFinder().find(getattr(qrm, name), globs={"np": np, "qrm": qrm}):
        runner.run(example)
    assert runner.tries > 0
    assert runner.failures == 0
