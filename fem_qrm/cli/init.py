"""fem-qrm init"""

from argparse import Namespace
from pathlib import Path

import numpy as np

from .. import gallery
from ..api.record import CauchyData, add_noise
from ..base.errors import InputError
from ..io.files import atomic_write, real_path, require_writable
from ..io.logs.stored import write_long_table
from ..io.meshes.readers.gmsh import write_gmsh
from ..meshing import domains
from ..problem.operator import Operator

_PROBLEM = """\
# A hot spot, 60 K above the room at (0.12, 0.055), in a steel plate. Paths are relative to this file.
format_version = 1

[mesh]
file = "plate.msh"
# scale = 0.001              # for a mesh drawn in millimetres
# In place of the file, one shape will do. It may have a size, the length of its cells' edges:
# rectangle = [[0, 0], [0.2, 0.12]]   # tagged left, right, bottom, top, and all round as boundary
# disk = 0.06                # tagged boundary. There are also interval, box, ellipse, annulus and ball
# layers = [["steel", 0.01], ["foam", 0.05]]   # a 1D stack of materials; 2D with a width, 3D with a depth too

[data]
file = "log.csv"             # columns x, y, t, value, flux; for wide tables give sensors, value and flux
units = { length = "m", t = "s", value = "K" }   # unless the headers name them
# sensors = "sensors.csv"    # columns name, x, y. Before there is a log, 'fem-qrm check' takes this alone
# heat_flux = "outward"      # for a flux in W/m^2, which needs a capacity below

[operator]                   # capacity u_t = div(A grad u) + b . grad u + c (u - ambient) + heating + reaction
A = 1.2e-5                   # or a formula, "1.2e-5 * (1 + x)", or by material, { steel = 45, default = 230 }
# capacity = 3.8e6           # density x specific heat, in J/(m^3 K). A is then the conductivity, in W/(m K)
b = [0, 0]                   # a current of velocity v is b = -v
c = 0
# ambient = 293.15           # the level that a negative c draws the body towards
# heating = { pattern = "where(x < 0.02, 0.5, 0)", history = "where(t < 90, 1, 0)" }
# reaction = "-1e-4 * u**2"  # a source that depends on u. A and capacity may name u too

# [walls]                    # known parts of the boundary, for model = "corrected"
# left = "insulated"
# top = { value = 293.15 }
# right = { coefficient = 1e-5, ambient = 293.15 }
# bottom = { flux = "unknown" }   # finds its history. A value, an ambient or a heating's history may be unknown too

[settings]                   # all optional
model = "qrm"                # "corrected" is slower, more accurate, and gives error bars. It can also take:
# start = 0                  # the time of f, if the log began later; a timestamp will do
# initial = 293.15           # f, if it is known and only histories are sought
# release = 15               # the time that the source took to deliver f
# lag = 2.5                  # the sensors' time constant
# estimate = ["A"]           # coefficients that are only guesses; or with their doubts, { A = 0.08, start = 0.5 }
# noise = { gain = 0.015, position = 0.001 }   # how far the sensors' scales and places may be off

[output]
files = ["out/report.html", "out/f.png", "out/f.vtu", "out/u.xdmf", "out/f.csv", "out/result.npz", "out/summary.json"]
forward_check = "out/check.png"
# probes = { middle = [0.1, 0.06] }   # a table of the value there over time, with error bars for model = "corrected"
# until = 450                # that model carries the probes, an .xdmf and a .gif on past the end of the log
"""


def run(options: Namespace) -> None:
    problem, mesh_file, log = files = [Path(options.folder) / name for name in ("problem.toml", "plate.msh", "log.csv")]
    for file in files:
        if real_path(file).exists():
            raise InputError(f"{file} already exists. Name an empty folder: fem-qrm init FOLDER.")
        require_writable(file)
    mesh = domains.rectangle((0, 0), (0.2, 0.12))
    clean = gallery.gaussians(mesh, Operator(A=1.2e-5), [((0.12, 0.055), 0.016, 60)], 48, np.arange(0, 151.0)).data
    data = add_noise(
        CauchyData(clean.points, clean.times, clean.value + 293.15, clean.flux), 0.005, "additive", background=293.15
    )
    with atomic_write(problem) as scratch:
        scratch.write_text(_PROBLEM, encoding="utf-8")
        write_gmsh(scratch.with_name(mesh_file.name), mesh, "steel", ["left", "right", "bottom", "top"])
        write_long_table(data, scratch.with_name(log.name))
    print(f"Wrote {', '.join(map(str, files))}\nNext: fem-qrm check {problem}\nThen: fem-qrm solve {problem}")
