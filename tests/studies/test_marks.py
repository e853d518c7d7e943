"""What a study's fit, plot and LaTeX make of stalled levels and of a second method."""

import numpy as np
import pytest

import fem_qrm as qrm
from fem_qrm import domains, gallery, studies

SETTINGS = {"n_modes": 4, "window": 1, "background": 0}


def legend_of(axes):
    legend = axes.get_legend()
    return {text.get_text(): handle for text, handle in zip(legend.texts, legend.legend_handles, strict=True)}


def with_a_floor(floor, levels):
    """The reference is off by a constant, under which no error can fall."""
    mesh, operator = domains.interval(size=0.125), qrm.Operator()
    known = gallery.coupled(mesh, operator, 2, np.linspace(0, 1, 21))
    settings = SETTINGS | {"epsilon": 1e-14, "levels": levels, "exact": lambda x: known.truth(x) * (1 + floor)}
    with pytest.warns(qrm.ReliabilityWarning, match="stalls"):
        return studies.convergence(mesh, operator, known.data, element=["p1", "p2"], **settings)


def test_stalled_levels_are_marked_and_left_out_of_the_fit(tmp_path):
    table = with_a_floor(1e-6, 6)
    is_stalled = np.array(["stalls" in row["warnings"] for row in table])
    is_sound = (table["element"] == "p2") & ~is_stalled
    assert not is_stalled[:8].any() and is_stalled[-2:].all()
    slope = np.polyfit(np.log(table["h"][is_sound]), np.log(table["error"][is_sound]), 1)[0]
    assert table.orders["p2"] == pytest.approx(slope) and slope > 2.5
    assert "order of p2 leaves out the stalled levels" in str(table)

    axes = table.plot(tmp_path / "a.png").axes[0]
    legend = legend_of(axes)
    assert list(legend)[1:] == [f"p2, order {slope:.2f}", "stalled"]
    assert len({handle.get_marker() for handle in list(legend.values())[:2]}) == 2
    [rings] = [line for line in axes.lines if line.get_fillstyle() == "none"]
    np.testing.assert_array_equal(rings.get_ydata(), table["error"][is_stalled])
    assert "p2" in legend_of(table.plot(tmp_path / "a.png", y="h1_error").axes[0])

    table.save(tmp_path / "a.tex")
    lines = (tmp_path / "a.tex").read_text().splitlines()
    assert ["$^*$" in line for line in lines if line.startswith("p")] == list(is_stalled)
    assert "$^*$ The error has stalled" in lines[-2]


def test_with_too_few_sound_levels_all_are_fitted():
    table = with_a_floor(0.5, 3)
    assert table.orders == pytest.approx({"p1": 0, "p2": 0}, abs=0.1)
    assert "order of p1 includes the stalled levels 1, 2" in str(table)


@pytest.mark.slow
def test_a_comparison_with_a_truth_draws_each_methods_error(tmp_path):
    mesh, operator = domains.rectangle((-1, -1), (1, 1)), qrm.Operator()
    known = gallery.coupled(mesh, operator, 100, np.linspace(0, 1, 21))
    table = studies.compare_with_differences(
        mesh, operator, known.data, grids=(9, 17), element="p2", truth=known.truth, **SETTINGS
    )
    errors, differences = table.plot(tmp_path / "a.png").axes
    curves = {line.get_label(): line.get_ydata() for line in errors.lines}
    np.testing.assert_allclose(curves["p2"], table["error"])
    np.testing.assert_allclose(curves["finite differences"], table["differences_error"])
    np.testing.assert_allclose(differences.lines[0].get_ydata(), table["difference"])
    # The unknowns in the table are those of the elements.
    assert list(legend_of(table.plot(tmp_path / "a.png", x="unknowns").axes[0])) == ["p2"]
