import numpy as np
import pytest

import fem_qrm as qrm
from fem_qrm import domains
from fem_qrm.meshing import simplices

SANDWICH = [("steel", 0.002), ("foam", 0.05), ("glue", 1e-4), ("steel", 0.003)]


@pytest.mark.parametrize(
    ("options", "area", "last_side"),
    [
        ({"lower": 0.4}, 1, "right"),
        ({"width": 0.3, "lower": (512000, 0.4)}, 0.3, "top"),
        ({"width": 0.3, "depth": 0.2, "lower": (0, -1, 0.4)}, 0.06, "top"),
    ],
)
def test_each_material_fills_its_layers_and_no_more(options, area, last_side):
    mesh = domains.layers(SANDWICH, **options)
    measures = {name: simplices.cell_measures(mesh)[cells].sum() for name, cells in mesh.subdomains.items()}
    assert measures == pytest.approx({"steel": 0.005 * area, "foam": 0.05 * area, "glue": 1e-4 * area})
    heights = np.unique(mesh.p[-1, mesh.t[:, mesh.subdomains["glue"]]])
    assert heights == pytest.approx([0.452, 0.45205, 0.4521], abs=1e-12)
    assert mesh.p[-1, mesh.facets[:, mesh.boundaries[last_side]]] == pytest.approx(0.4551)
    assert set(mesh.boundaries["boundary"]) == set(mesh.boundary_facets())


@pytest.mark.parametrize("width", [None, 0.02])
def test_a_wall_conducts_like_its_resistances_in_series(width):
    mesh = domains.layers({"brick": 0.1, "wool": 0.03}, width=width, size=0.01)
    inside, outside = ("left", "right") if width is None else ("bottom", "top")
    operator = qrm.Operator(A={"brick": 0.8, "wool": 0.04}, capacity=1e3)
    interface = [[0.1]] if width is None else [[0.01, 0.1]]
    walls = {inside: qrm.Fixed(20), outside: qrm.Fixed(0)}
    data = qrm.simulate(mesh, operator, 0, interface, [500, 1000], walls=walls)
    assert data.value[0, -1] == pytest.approx(20 * 0.75 / (0.125 + 0.75), rel=1e-3)


def test_a_thin_board_gets_a_modest_mesh():
    assert domains.layers({"copper": 35e-6, "epoxy": 1.5e-3}, width=0.1, depth=0.1).nelements < 50_000


@pytest.mark.parametrize(
    ("given", "options", "message"),
    [
        ([0.01, 0.02], {}, "names with thicknesses"),
        ({}, {}, "names with thicknesses"),
        ({"steel": 0}, {}, "thickness of 'steel' must be positive"),
        ({"steel": 1}, {"depth": 1}, "needs a width"),
        ({"steel": 1}, {"width": 1, "size": 1e-5}, "Raise size"),
    ],
)
def test_impossible_stacks_are_refused(given, options, message):
    with pytest.raises(qrm.InputError, match=message):
        domains.layers(given, **options)
