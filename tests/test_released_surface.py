"""Programs written against a release must keep working. Add a fixture for each release, and never edit one."""

import dataclasses
import inspect
import json
from functools import reduce

import pytest
from helpers import ROOT

import fem_qrm as qrm
from fem_qrm.cli.main import main

RELEASED = json.loads((ROOT / "tests" / "fixtures" / "surface-0.1.json").read_text())


def lookup(dotted_name):
    return reduce(getattr, dotted_name.split("."), qrm)


@pytest.mark.parametrize("name", RELEASED["signatures"])
def test_calls_keep_their_arguments(name):
    released = RELEASED["signatures"][name]
    current = inspect.signature(lookup(name)).parameters
    for position, (argument, kind, default) in enumerate(released):
        parameter = current[argument]
        assert parameter.kind.name == kind
        if kind == "POSITIONAL_OR_KEYWORD":
            assert list(current).index(argument) == position
        if default is not None:
            assert repr(parameter.default) == default
    added = [current[argument] for argument in current.keys() - {entry[0] for entry in released}]
    assert all(parameter.default is not parameter.empty for parameter in added)


@pytest.mark.parametrize("name", RELEASED["attributes"])
def test_modules_and_classes_keep_their_names(name):
    owner = lookup(name) if name else qrm
    present = set(dir(owner))
    if dataclasses.is_dataclass(owner):
        present |= {field.name for field in dataclasses.fields(owner)}
    assert set(RELEASED["attributes"][name]) <= present


@pytest.mark.parametrize("command", RELEASED["flags"])
def test_commands_keep_their_flags(command, capsys):
    with pytest.raises(SystemExit):
        main([*command.split(), "--help"])
    words = capsys.readouterr().out.replace("[", " ").replace("]", " ").split()
    assert set(RELEASED["flags"][command]) <= set(words)


@pytest.mark.parametrize("run", RELEASED["runs"], ids=lambda run: run["settings"]["model"])
def test_every_setting_is_still_taken_and_reported(disk, run):
    result = qrm.reconstruct(disk.mesh, disk.operator, disk.data, **run["settings"])
    assert disk.error(result) < 0.1
    for name, keys in run["keys"].items():
        assert set(keys) <= set(getattr(result, name))
    # The corrected model takes either space, and reports the one that it used.
    expected = run["settings"] | ({"space": "full"} if run["settings"]["model"] == "corrected" else {})
    for name in expected.keys() & result.settings.keys():
        assert result.settings[name] == pytest.approx(expected[name])
