"""Two unit squares side by side, with the left edge named, in the files of other solvers."""

import numpy as np
import pytest
from helpers import measure

import fem_qrm as qrm

NODES = [(0, 0), (1, 0), (2, 0), (0, 1), (1, 1), (2, 1)]
TRIANGLES = [(0, 1, 4), (0, 4, 3), (1, 2, 5), (1, 5, 4)]


def nodes(pattern, first=1):
    return "".join(pattern.format(n=n, x=float(x), y=float(y)) + "\n" for n, (x, y) in enumerate(NODES, first))


def cells(pattern, first=1):
    return "".join(pattern.format(*np.add(cell, first), n=n) + "\n" for n, cell in enumerate(TRIANGLES, first))


def load_in(folder, name, content, **beside):
    for file, text in ({name: content} | {key.replace("_", "."): text for key, text in beside.items()}).items():
        (folder / file).write_text(text)
    return qrm.load_mesh(folder / name)


def assert_two_squares(mesh, left=None):
    assert sorted(map(tuple, mesh.p.T.round(9) + 0)) == sorted(NODES)
    assert measure(mesh) == pytest.approx(2)
    if left:
        assert mesh.p[0, mesh.facets[:, mesh.boundaries[left]]].tolist() == [[0], [0]]


def item(shape, text):
    return f'<DataItem Dimensions="{shape}" Format="XML">{text}</DataItem>'


TEXT_FILES = {
    "mesh.su2": (
        "left",
        f"NDIME= 2\nNELEM= 4\n{cells('5 {} {} {} {n}', 0)}NPOIN= 6\n{nodes('{x} {y} {n}', 0)}"
        "NMARK= 1\nMARKER_TAG= left\nMARKER_ELEMS= 1\n3 0 3\n",
    ),
    "freefem.msh": ("7", f"6 4 1\n{nodes('{x} {y} 0')}{cells('{} {} {} 0')}1 4 7\n"),
    "dolfin.xml": (
        "7",
        '<dolfin><mesh celltype="triangle" dim="2"><vertices size="6">'
        + nodes('<vertex index="{n}" x="{x}" y="{y}"/>', 0)
        + '</vertices><cells size="4">'
        + cells('<triangle index="{n}" v0="{}" v1="{}" v2="{}"/>', 0)
        + '</cells><domains><mesh_value_collection dim="1"><value cell_index="1" local_entity="2" value="7"/>'
        "</mesh_value_collection></domains></mesh></dolfin>",
    ),
    "fenicsx.xdmf": (
        "7",
        f'<Xdmf Version="3.0"><Domain><Grid><Topology TopologyType="Triangle">{item("4 3", cells("{} {} {}", 0))}'
        f'</Topology><Geometry GeometryType="XY">{item("6 2", nodes("{x} {y}"))}</Geometry></Grid>'
        f'<Grid><Topology TopologyType="PolyLine">{item("1 2", "0 3")}</Topology>'
        f'<Attribute Center="Cell">{item("1 1", "7")}</Attribute></Grid></Domain></Xdmf>',
    ),
    "comsol.mphtxt": (
        "1",
        f"0 1\n1\n5 mesh1\n1\n3 obj\n0 0 1\n4 Mesh # class\n4\n2\n6\n0\n{nodes('{x} {y}')}2\n"
        f"3 edg\n2\n1\n0 3\n1\n0\n3 tri\n3\n4\n{cells('{} {} {}', 0)}4\n1\n1\n1\n1\n",
    ),
    "salome.unv": (
        "left",
        "    -1\n  2411\n"
        + nodes("{n} 1 1 11\n{x}D+00 {y}D+00 0.0D+00")
        + "    -1\n    -1\n  2412\n9 11 2 1 7 2\n0 1 1\n1 4\n"
        + cells("{n} 41 2 1 7 3\n{} {} {}")
        + "    -1\n    -1\n  2467\n1 0 0 0 0 0 0 1\nleft\n8 9 0 0\n    -1\n",
    ),
    "ansys.cdb": (
        "LEFT",
        "/PREP7\nET,1,55\nNBLOCK,6,SOLID\n(3i9,6e21.13e3)\n"
        + nodes("{n:9}        0        0{x:21.13E}{y:21.13E}")
        + "N,R5.3,LOC,-1\nEBLOCK,19,SOLID\n(19i9)\n"
        + cells("        1" * 4 + "        0" * 4 + "        4        0{n:9}{0:9}{1:9}{2:9}{2:9}")
        + "       -1\nCMBLOCK,LEFT,NODE,2\n(8i10)\n         1         4\n",
    ),
    "fluent.msh": (
        "left",
        f"(2 2)\n(10 (1 1 6 1 2)(\n{nodes('{x} {y}')}))\n(12 (2 1 2 1 3))\n(13 (3 1 1 2 2)(\n2 5 1 2\n))\n"
        "(13 (4 2 2 3 2)(\n4 1 1 0\n))\n(13 (5 3 7 3 2)(\n1 2 1 0\n2 3 2 0\n3 6 2 0\n6 5 2 0\n5 4 1 0\n))\n"
        "(45 (4 wall left)())\n",
    ),
}
