"""Programs written against a release must keep working. Add a fixture for each release, and never edit one."""

import dataclasses
import inspect
import json
from functools import reduce

import pytest
from helpers import ROOT

import fem_qrm as qrm
from fem_qrm.cli.main import main

RELEASES = {
    file.stem: json.loads(file.read_text()) for file in sorted((ROOT / "tests/fixtures").glob("surface-*.json"))
}


def each(part):
    """Run a test on every entry of one part of every release's surface."""
    cases = [
        pytest.param(name, entry, id=f"{release}-{name}")
        for release, surface in RELEASES.items()
        for name, entry in (enumerate(surface[part]) if part == "runs" else surface[part].items())
    ]
    return pytest.mark.parametrize(("name", "released"), cases)


def lookup(dotted_name):
    return reduce(getattr, dotted_name.split("."), qrm)


@each("signatures")
def test_calls_keep_their_arguments(name, released):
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


@each("attributes")
def test_modules_and_classes_keep_their_names(name, released):
    owner = lookup(name) if name else qrm
    present = set(dir(owner))
    if dataclasses.is_dataclass(owner):
        present |= {field.name for field in dataclasses.fields(owner)}
    assert set(released) <= present


@each("flags")
def test_commands_keep_their_flags(name, released, capsys):
    with pytest.raises(SystemExit):
        main([*name.split(), "--help"])
    words = capsys.readouterr().out.replace("[", " ").replace("]", " ").split()
    assert set(released) <= set(words)


@each("runs")
def test_every_setting_is_still_taken_and_reported(disk, name, released):
    result = qrm.reconstruct(disk.mesh, disk.operator, disk.data, **released["settings"])
    assert disk.error(result) < 0.1
    for part, keys in released["keys"].items():
        assert set(keys) <= set(getattr(result, part))
    # The corrected model takes either space, and reports the one that it used.
    expected = released["settings"] | ({"space": "full"} if released["settings"]["model"] == "corrected" else {})
    for setting in expected.keys() & result.settings.keys():
        assert result.settings[setting] == pytest.approx(expected[setting])
