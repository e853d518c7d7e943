import re

import numpy as np
import pytest
from helpers import ROOT

import fem_qrm as qrm
from fem_qrm.cli.main import main
from fem_qrm.cli.problem_file import read_problem

pytestmark = pytest.mark.filterwarnings("ignore::fem_qrm.Note")
PROBLEM = """
[mesh]
layers = { steel = 0.04, resin = 0.04 }
width = 0.2
[data]
sensors = "sensors.csv"
[operator]
A = { steel = 1e-5, resin = 1e-5 }
[walls]
top = "insulated"
[settings]
"""
SENSORS = "name,x [mm],y [mm]\nTC1,0,40\nTC2,100,80\n#spare,900,900\nTC3,150,20\n"
PLAIN = [('sensors = "sensors.csv"', ""), ("{ steel = 1e-5, resin = 1e-5 }", "1"), ('top = "insulated"', "")]


@pytest.fixture
def run(tmp_path, capsys):
    def run(*changes, command="check", sensors=SENSORS):
        text = PROBLEM
        for old, new in changes:
            assert old in text
            text = text.replace(old, new)
        (tmp_path / "a.toml").write_text(text)
        (tmp_path / "sensors.csv").write_text(sensors)
        status = main([command, str(tmp_path / "a.toml")])
        return status, "".join(capsys.readouterr())

    return run


def test_sensors_alone_are_described_and_drawn(run, tmp_path):
    status, text = run()
    assert status == 0
    assert "3 sensors (TC1, TC2, TC3), from (0, 0.02) to (0.15, 0.08) m" in text
    # Half the height, and its square over A.
    assert "depth 0.04, diffusion time 160\n" in text
    assert (tmp_path / "a-sensors.png").exists()


def test_a_body_alone_is_described_and_drawn(run, tmp_path):
    status, text = run(('[data]\nsensors = "sensors.csv"\n', ""))
    assert status == 0
    assert "no sensors" in text and "diffusion time 160\n" in text and "sensors all round" in text
    assert (tmp_path / "a-sensors.png").exists()


def test_a_lone_sensor_needs_the_time_to_cross_the_whole_body(run):
    text = run(("width = 0.2", ""), ("top =", "left ="), sensors="name,x\nTC1,0\n")[1]
    assert "better for 640," in text


def test_the_sensors_are_those_that_a_log_would_have(run, tmp_path):
    options = 'sensors = "sensors.csv"\nunits = { length = "cm" }'
    table = "id;x;y;z\nTC1;0;4,5;0\nTC2;10;8;0\n"
    assert run(('sensors = "sensors.csv"', options), sensors=table)[0] == 0
    alone = read_problem(tmp_path / "a.toml").load().layout
    (tmp_path / "log.csv").write_text("t,TC1,TC2\n0,1,2\n1,2,3\n")
    run(('sensors = "sensors.csv"', options + '\nvalue = "log.csv"'), sensors=table)
    logged = read_problem(tmp_path / "a.toml").load().data
    assert alone.names == logged.names
    np.testing.assert_allclose([alone.points, logged.points], [[[0, 0.045], [0.1, 0.08]]] * 2)


def test_a_log_that_follows_the_hint_is_enough_and_a_far_shorter_one_is_not(run):
    mesh = qrm.domains.disk(size=0.15)
    text = run(("layers = { steel = 0.04, resin = 0.04 }\nwidth = 0.2", "disk = 1"), *PLAIN)[1]
    length, step = map(float, re.search(r"at least ([\d.]+).* steps of ([\d.]+)", text).groups())

    def solved(duration):
        times = np.arange(0, duration + step, step)
        known = qrm.gallery.gaussians(mesh, qrm.Operator(), [((0.1, 0), 0.25, 1)], 48, times)
        return known.error(qrm.reconstruct(mesh, known.operator, qrm.add_noise(known.data, 0.01)))

    assert solved(length) < 0.1
    with pytest.warns(qrm.ReliabilityWarning) as heard:
        solved(length / 3)
    assert any("too short" in str(warning.message) for warning in heard)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ([("steel = 1e-5", 'steel = "1e-5 * (1 + t)"')], "diffusion time 160, at t = 0"),
        ([("steel = 1e-5", 'steel = "3e-3 / u"')], "Give background"),
        ([("steel = 1e-5", 'steel = "3e-3 / u"'), ('"insulated"', "{ value = 300 }")], "time 160, at u = 300"),
        ([("[settings]", '[settings]\nstart = "2026-03-13 14:05:00"')], "diffusion time 160"),
        ([('"insulated"', '{ flux = "unknown" }')], "diffusion time 160"),
        ([('"insulated"', '{ value = { file = "room.csv" } }')], "diffusion time 160"),
        ([("[walls]", 'c = { file = "room.csv" }\n[walls]')], "diffusion time 160"),
    ],
)
def test_what_needs_a_clock_or_a_level_does_not_stop_it(run, tmp_path, changes, words):
    (tmp_path / "room.csv").write_text("time,air\n2026-03-13 14:00:00,-0.1\n2026-03-13 15:00:00,-0.2\n")
    status, text = run(*changes)
    assert status == 0 and words in text


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("width = 0.2", "width = 0.12", "1 of 3 sensors are outside the body"),
        ("width = 0.2", "", "The sensors have 2 coordinates"),
        ("top =", "tpo =", "Did you mean 'top'"),
        ("resin = 1e-5", "rezin = 1e-5", "Did you mean 'resin'"),
        ("resin = 1e-5", "resin = -1e-5", "not positive definite"),
        ("[walls]", "b = [1, 2, 3]\n[walls]", "b must be a vector"),
        ("[walls]", "capacity = { steel = 4e6 }\n[walls]", "capacity has no value"),
        ("[walls]", "heating = { pattern = { stel = 1 } }\n[walls]", "Did you mean 'steel'"),
        (
            "[walls]",
            'contact = { between = ["steel", "air"], conductance = 1 }\n[walls]',
            "'air', which the mesh lacks",
        ),
        ("[settings]", '[settings]\nestimate = ["A:stel"]', "Did you mean 'steel'"),
        ("[settings]", '[settings]\nsupport = "x > 5"', "holds no cell"),
        ("[settings]", "[settings]\nlag = [1, 2]", "each of the 3 sensors"),
        ("[settings]", '[settings]\nstart = "noon"', "is no time"),
        ("[data]", '[data]\nvalue = "log.csv"', "no file .*log.csv.*comment out value under .data."),
    ],
)
def test_mistakes_are_caught(run, old, new, message):
    status, text = run((old, new))
    assert status == 2
    assert re.search(f"error: .*{message}", text)


def test_solving_needs_the_log(run, tmp_path):
    status, text = run(command="solve")
    assert status == 2 and "names no log" in text
    assert {file.name for file in tmp_path.iterdir()} == {"a.toml", "sensors.csv"}


SOUGHT = ('top = "insulated"', 'bottom = { flux = "unknown" }')
KNOWN_START = ("[settings]", "[settings]\ninitial = 860")


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        # TC3 is 20 mm above the bottom, and 0.02^2 / 1e-5 = 40.
        ([SOUGHT], "'bottom': the nearest sensor is 0.02 away, with a delay of 40, so sample in steps of about 4\n"),
        ([SOUGHT, ("[walls]", "capacity = 2\n[walls]")], "delay of 80, so sample in steps of about 8\n"),
        ([SOUGHT, ("[settings]", "[settings]\nlag = [1, 2, 10]")], "delay of 50,"),
        ([SOUGHT, ("resin = 1e-5", "resin = 1e-6")], "delay of 40 to 400, so sample in steps of about 4\n"),
        ([('"insulated"', '{ flux = "unknown" }')], "'top': a sensor feels it with no delay"),
        ([SOUGHT, ('sensors = "sensors.csv"', "")], "give sensors"),
    ],
)
def test_a_history_from_a_known_state_gets_its_delay_and_no_advice_on_f(run, changes, words):
    status, text = run(*changes, KNOWN_START)
    assert status == 0 and words in text and "the whole event" in text
    assert "whole body" not in text and "layouts" not in text


def test_a_heater_gets_its_delay_and_an_unknown_state_its_own_advice(run):
    heater = 'heating = { pattern = { steel = 0, resin = 1 }, history = "unknown" }\n[walls]'
    text = run(("[walls]", heater), sensors="name,x,y\nTC1,0.1,0.01\n")[1]
    assert "'heating': the nearest sensor is 0.03 away, with a delay of 90," in text
    assert "f is sought too" in text and "whole body" in text and "layouts" not in text


@pytest.mark.slow
def test_the_manuals_quench_is_checked_and_solved(tmp_path, capsys):
    page = (ROOT / "docs/histories.md").read_text(encoding="utf-8")
    problem, sensors = (re.search(rf"```{kind}\n(.*?)```", page, re.DOTALL)[1] for kind in ("toml", "text"))
    path, times = tmp_path / "quench.toml", np.linspace(0, 60, 241)
    (tmp_path / "sensors.csv").write_text(sensors)
    path.write_text(problem.replace('value = "log.csv"', ""))
    assert main(["check", str(path)]) == 0
    assert "delay of 0.41," in capsys.readouterr().out

    bar, steel = qrm.domains.interval(0, 0.02), qrm.Operator(A=25, capacity=4.6e6, symmetry="cylindrical")
    exact = qrm.simulate(bar, steel, 860, [0.0185, 0, 0.02], times, walls={"right": qrm.Robin(1500, 55)})
    readings = exact.value[:2] + np.random.default_rng(0).normal(0, 0.5, (2, len(times)))
    np.savetxt(tmp_path / "log.csv", np.c_[times, readings.T], delimiter=",", header="t,outer,core", comments="")
    path.write_text(problem)
    assert main(["solve", str(path)]) == 0
    heat = float(re.search(r"integral over time was (\S+)", capsys.readouterr().out)[1])
    assert heat == pytest.approx(1500 * 60 * np.mean(55 - exact.value[2]), rel=0.01)
    assert "Each history over time" in (tmp_path / "report.html").read_text(encoding="utf-8")
