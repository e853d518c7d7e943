"""A file that is cut short or changed at random gives a mesh, a record or a refusal in words, with bounded work."""

import re
import sys
import tracemalloc
import warnings
from contextlib import contextmanager

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from logs import read_wide, rows, write
from solver_files import TEXT_FILES, cells, nodes

import fem_qrm as qrm

MESHES = {name: content for name, (_, content) in TEXT_FILES.items()} | {
    "abaqus.inp": f"*Part, name=p\n*Node\n{nodes('{n},{x},{y}')}*Element, type=DC2D3, elset=all\n"
    f"{cells('{n},{},{},{}')}*Nset, nset=left, generate\n1, 4, 3\n*Surface, name=s\n2, S3\n*End Part\n"
    "*Instance, name=i, part=p\n1,0,0\n0,0,0,0,0,1,90\n*End Instance\n",
    "nastran.bdf": f"BEGIN BULK\nCORD2R,1,,0.,0.,0.,0.,0.,1.\n,1.,0.,0.\n{nodes('GRID,{n},1,{x},{y},0.')}"
    f"{cells('CTRIA3,{n},1,{},{},{}')}ENDDATA\n",
    "gmsh2.msh": f'$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$PhysicalNames\n1\n2 1 "a"\n$EndPhysicalNames\n$Nodes\n6\n'
    f"{nodes('{n} {x} {y} 0')}$EndNodes\n$Elements\n4\n{cells('{n} 2 2 1 1 {} {} {}')}$EndElements\n",
    "gmsh4.msh": "$MeshFormat\n4.1 0 8\n$EndMeshFormat\n$Entities\n0 0 1 0\n1 0 0 0 2 1 0 1 5 0\n$EndEntities\n$Nodes\n"
    f"1 6 1 6\n2 1 0 6\n{nodes('{n}')}{nodes('{x} {y} 0')}$EndNodes\n$Elements\n1 4 1 4\n2 1 2 4\n"
    f"{cells('{n} {} {} {}')}$EndElements\n",
    "meshio.msh": f"(2 2)\n(10 (1 1 6 1 2)(\n{nodes('{x} {y}')}))\n(12 (1 1 4 1 1)(\n{cells('{} {} {}')}))\n",
    "triangle.node": f"6 2 0 0\n{nodes('{n} {x} {y}')}",
    "triangle.ele": f"4 3 1\n{cells('{n} {} {} {} 1')}",
}
LOGS = {
    "long.csv": "x [mm],y [mm],t [s],value [K]\n" + rows("0,0,{t},{a}") + rows("1,0,{t},{b}"),
    "stamps.csv": "Logger 7\nNo,Date,Time,ms,A,B\n,,,,°C,°C\n" + rows("{n},14/03/2025,{clock},250,{a},{b}"),
    "zones.csv": "time;elapsed;A;B\n" + rows("2025-03-14T{clock}+01:00;{t};{a} °C;{b} °C").replace(".", ","),
    "spaces.txt": "# Time  A  B\n" + rows("0{n}:30.5  {a}  {b}"),
    "monitor.txt": "09:29:59.104 -> A,B\n" + rows("{clock}.250 -> {a},{b}"),
    "labview.lvm": "LabVIEW Measurement\nX_Columns\tNo\nX0\t0\t0\nDelta_X\t1\t1\nX_Value\tA\tB\n" + rows("\t{a}\t{b}"),
}
WORDS = [
    "",
    "0",
    "-1",
    "3",
    "19999999",
    "2000000000",
    "9" * 25,
    "1e308",
    "1e-320",
    "nan",
    "x",
    '"',
    "(",
    ")",
    "\n",
    "\0",
]
# A sound file takes under a tenth of the calls. meshio's table of node numbers may take most of the bytes.
MOST_CALLS, MOST_BYTES = 1_000_000, 500_000_000
PYTHON_TALK = re.compile(
    r"index [^(]|unpack|literal|reshape|NoneType|argument|Error|operand|no attribute|iterable|allocate"
)


@st.composite
def spoilt(draw, content):
    """Cut a text off, or replace, drop or repeat up to three of its words or lines."""
    for _ in range(draw(st.integers(1, 3))):
        pieces = re.split(draw(st.sampled_from([r"(\w+)", r"(?<=\n)", r"([^\w.]+)"])), content)
        place = draw(st.integers(0, len(pieces) - 1))
        piece = draw(st.sampled_from([None, pieces[place] * 2, *WORDS]))
        content = "".join(pieces[:place] + ([] if piece is None else [piece, *pieces[place + 1 :]]))
    return content


def opened(folder, name, content):
    if name in MESHES:
        for companion in ("triangle.node", "triangle.ele"):
            write(folder / companion, MESHES[companion])
        return qrm.load_mesh(write(folder / name, content))
    return qrm.read_data(write(folder / name, content)) if name == "long.csv" else read_wide(folder, content, file=name)


@contextmanager
def bounded_work():
    """Fail past a number of calls or of bytes, which are the same on any machine, however busy."""
    calls = 0

    def count(frame, event, argument):
        nonlocal calls
        calls += 1
        if calls > MOST_CALLS:
            # This is no Exception, so no reader takes it for a fault of the file.
            pytest.fail("The reader does not stop.")

    tracemalloc.start()
    sys.setprofile(count)
    try:
        yield
    finally:
        sys.setprofile(None)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert peak < MOST_BYTES


def check(folder, name, content):
    with warnings.catch_warnings(), bounded_work():
        warnings.simplefilter("ignore")
        try:
            opened(folder, name, content)
        except qrm.InputError as refusal:
            assert not PYTHON_TALK.search(re.sub(r"'[^']*'", "", str(refusal).replace(str(folder), "")))


@pytest.mark.parametrize("work", [lambda: [abs(n) for n in range(MOST_CALLS)], lambda: bytearray(MOST_BYTES)])
def test_the_bound_on_work_is_felt(work):
    with pytest.raises((pytest.fail.Exception, AssertionError)), bounded_work():
        work()


@pytest.fixture(scope="module", params=MESHES | LOGS)
def sample(request, tmp_path_factory):
    """Reading the whole file first shows that it is sound, and loads the libraries."""
    folder, content = tmp_path_factory.mktemp("spoilt"), (MESHES | LOGS)[request.param]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", qrm.Note)
        opened(folder, request.param, content)
    return folder, request.param, content


@pytest.mark.slow
@settings(derandomize=True, deadline=None, max_examples=25)
@given(st.data())
def test_a_spoilt_file(sample, data):
    folder, name, content = sample
    check(folder, name, data.draw(spoilt(content)))


@pytest.mark.slow
def test_a_file_that_is_cut_anywhere(sample):
    folder, name, content = sample
    for end in range(len(content)):
        check(folder, name, content[:end])
