"""The files of other solvers. Each holds two unit squares side by side, with the left edge named."""

import sys

import meshio
import numpy as np
import pytest
from helpers import measure
from hypothesis import given
from hypothesis import strategies as st
from solver_files import NODES, TEXT_FILES, TRIANGLES, assert_two_squares, cells, load_in, nodes

import fem_qrm as qrm

pytestmark = pytest.mark.filterwarnings("ignore::fem_qrm.Note")


@pytest.fixture
def load(tmp_path):
    return lambda *given, **beside: load_in(tmp_path, *given, **beside)


@pytest.mark.parametrize("name", TEXT_FILES)
def test_text_formats_keep_their_markers(load, name):
    left, content = TEXT_FILES[name]
    assert_two_squares(load(name, content), left)


def test_med_keeps_its_names(tmp_path):
    blocks = [("triangle", TRIANGLES), ("line", [(0, 3)])]
    source = meshio.Mesh(np.array(NODES, float), blocks, cell_data={"cell_tags": [[-1] * 4, [-2]]})
    source.cell_tags = {-1: ["steel"], -2: ["left"]}
    source.write(tmp_path / "mesh.med")
    mesh = qrm.load_mesh(tmp_path / "mesh.med")
    assert_two_squares(mesh, "left")
    assert len(mesh.subdomains["steel"]) == 4


def test_exodus(tmp_path):
    pytest.importorskip("netCDF4")
    meshio.Mesh(np.pad(np.array(NODES, float), ((0, 0), (0, 1))), [("triangle", TRIANGLES)]).write(tmp_path / "mesh.e")
    assert_two_squares(qrm.load_mesh(tmp_path / "mesh.e"))


def test_exodus_names_its_extra(load, monkeypatch):
    monkeypatch.setitem(sys.modules, "netCDF4", None)
    with pytest.raises(qrm.InputError, match="extra 'exodus'"):
        load("mesh.exo", "CDF")


@pytest.mark.parametrize(
    ("name", "advice"), [("a.mphbin", "COMSOL.*mphtxt"), ("a.cas.h5", "Fluent.*ASCII"), ("a.rth", "CDWRITE")]
)
def test_binary_formats_are_named_with_a_way_out(load, name, advice):
    with pytest.raises(qrm.InputError, match=advice):
        load(name, "\x01\x02")


def test_nastran_frames_and_includes(load):
    # The local x axis is the basic y axis, and the origin is at (2, 0).
    frame = "CORD2R,5,0,2.,0.,0.,2.,0.,1.,+C\n+C,2.,1.,0.\n"
    grids = "".join(f"GRID,{n},5,{y}.,{2 - x}.,0.\n" for n, (x, y) in enumerate(NODES, 1))
    deck = f"SOL 153\nCEND\nBEGIN BULK\n{frame}INCLUDE 'grids.inc'\n{cells('CTRIA3,{n},1,{},{},{}')}ENDDATA\n"
    assert_two_squares(load("deck.bdf", deck, grids_inc=grids))


def card(style, name, *entries):
    if style == "free":
        return ",".join(map(str, [name, *entries])) + "\n"
    if style == "small":
        return "".join(f"{entry:<8}" for entry in [name, *entries]) + "\n"
    large = [f"{entry:>16}" for entry in entries]
    return f"{name + '*':<8}{''.join(large[:4])}\n*       {''.join(large[4:])}\n"


@given(
    styles=st.lists(st.sampled_from(["free", "small", "large"]), min_size=10, max_size=10),
    numbers=st.lists(st.integers(1, 99_999), min_size=6, max_size=6, unique=True),
    order=st.permutations(range(10)),
    real=st.sampled_from(["{}.", "{}.0E+0", "{}0.-1", ".{}+1"]),
)
def test_nastran_in_any_layout(tmp_path_factory, styles, numbers, order, real):
    cards = [
        ("GRID", number, "", real.format(x), real.format(y), "0.")
        for number, (x, y) in zip(numbers, NODES, strict=True)
    ]
    cards += [("CTRIA3", n, 1, *(numbers[corner] for corner in cell)) for n, cell in enumerate(TRIANGLES, 1)]
    deck = "".join(f"$ card {index}\n" + card(styles[index], *cards[index]) for index in order)
    assert_two_squares(load_in(tmp_path_factory.mktemp("deck"), "deck.bdf", f"BEGIN BULK\n{deck}ENDDATA\n"))


SQUARE = "*Node\n1,0,0\n2,1,0\n3,1,1\n4,0,1\n*Element, type=DC2D4\n1,1,2,3,4\n"


def assembly(inside="", after="", part=""):
    return (
        f"*Part, name=P\n{SQUARE}{part}*End Part\n*Assembly, name=A\n*Instance, name=West, part=P\n*End Instance\n"
        f"*Instance, name=East, part=P\n1,0,0\n*End Instance\n{inside}*End Assembly\n{after}"
    )


TIE = "*Surface, type=ELEMENT, name=a\nWest.1, S2\n*Surface, type=ELEMENT, name=b\nEast.1, S4\n*Tie, name=glue\na, b\n"


def test_abaqus_follows_input_files(load):
    deck = f"*Node, input=nodes.txt\n*Element, type=DC2D3\n{cells('{n},{},{},{}')}"
    assert_two_squares(load("deck.inp", deck, nodes_txt=nodes("{n},{x},{y}")))


def test_abaqus_edge_as_both_kinds_of_set(load):
    sets = "*Nset, nset=left\n1,4\n*Elset, elset=left\n2\n"
    deck = f"*Node\n{nodes('{n},{x},{y}')}*Element, type=DC2D3\n{cells('{n},{},{},{}')}{sets}"
    assert_two_squares(load("deck.inp", deck), "left")


def test_abaqus_sets_of_instances(load):
    deck = assembly(TIE + "*Nset, nset=left\nWest.edge\n", part="*Nset, nset=edge\n1,4\n")
    assert_two_squares(load("deck.inp", deck), "left")


def test_abaqus_sets_of_a_part_and_the_assembly_stay_apart(load):
    mesh = load("deck.inp", assembly(TIE + "*Elset, elset=hot, instance=East\n1\n", part="*Elset, elset=hot\n1\n"))
    assert mesh.p[0, mesh.t[:, mesh.subdomains["hot"]]].min() == 1


UNMATCHED = (
    f"{SQUARE}*Node\n5,1,0\n6,2,0\n7,2,0.4\n8,1,0.4\n9,2,1\n10,1,1\n*Element, type=DC2D4\n2,5,6,7,8\n3,8,7,9,10\n"
)


def test_abaqus_tied_parts_conduct(load):
    surfaces = "*Surface, name=a\n1, S2\n*Surface, name=b\n2, S4\n3, S4\n*Tie, name=glue\na, b\n"
    mesh = load("deck.inp", UNMATCHED + surfaces)
    assert measure(mesh) == pytest.approx(2)
    assert np.linalg.norm(
        np.diff(mesh.p[:, mesh.facets[:, mesh.boundary_facets()]], axis=1), axis=0
    ).sum() == pytest.approx(6)


def test_parts_that_touch_without_sharing_nodes(load):
    with pytest.warns(qrm.ReliabilityWarning) as heard:
        load("deck.inp", UNMATCHED)
    assert any("touch" in str(warning.message) for warning in heard)


@pytest.mark.parametrize("name", TEXT_FILES)
def test_old_mac_line_endings(load, name):
    left, content = TEXT_FILES[name]
    assert_two_squares(load(name, content.replace("\n", "\r")), left)
