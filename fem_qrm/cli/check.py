"""fem-qrm check"""

from argparse import Namespace
from typing import Any

import numpy as np

from ..api.pieces.problem import Problem
from ..api.pieces.solving import can_halve
from ..api.planner import body_for, checked_settings, plan
from ..api.record import CauchyData
from ..base.errors import format_point, list_some, warn
from ..diagnosis.inputs import warn_of_missing_ambient
from ..io.echo import echo, echo_sensors
from ..io.files import FIGURE_ENDINGS, as_path, require_ending
from ..linalg.memory import GB
from ..meshing import simplices
from ..meshing.simplices import Mesh
from ..planning.refusals import Crowded
from ..planning.settings import Settings
from ..planning.setup import CorrectedSetup
from ..plots.layout import plot_layout
from ..problem.data import Layout, live_sensors
from ..problem.noise import peak
from ..problem.operator import Operator
from .duration import expected_seconds
from .outlook import outlook, physics
from .solve import load_safely


def run(options: Namespace) -> None:
    source = as_path(options.problem)
    output = as_path(options.output or source.with_name(f"{source.stem}-sensors.png"))
    require_ending(output, FIGURE_ENDINGS)
    _, loaded, _ = load_safely(options.problem, [output])
    mesh, data, layout = loaded.mesh, loaded.data, loaded.layout
    _describe(mesh, data, layout)
    # The picture comes first, since it shows why sensors are refused.
    if layout.points.shape[1] == mesh.dim():
        dead = np.zeros(len(layout.points), dtype=bool) if data is None else ~live_sensors(data)
        plot_layout(mesh, layout.points, dead, output, layout.names, layout.length_unit, loaded.operator.symmetry)
        print(f"Wrote {output}")
    settings = checked_settings(loaded.settings)
    if data is None:
        print(*outlook(mesh, loaded.operator, layout.points, settings), sep="\n")
    else:
        _print_plan(mesh, loaded.operator, data, settings)


def _print_plan(mesh: Mesh, operator: Operator, data: CauchyData, settings: Settings) -> None:
    try:
        setup, record, notes = plan(body_for(mesh, operator, data, settings), data, settings)
    except Crowded as crowded:
        if not can_halve(Problem(mesh, operator, data, settings), crowded.margins):
            raise
        print(f"Plan      in pieces, if those fit. As a whole: {crowded}")
        return
    sizing = setup.sizing
    warn_of_missing_ambient(setup, record)
    for doubt in record.doubts:
        warn(doubt)
    value, flux = setup.noise(record)
    spans = setup.spans if isinstance(setup, CorrectedSetup) else ()
    of_spans = f", for the first of {len(spans)} spans" if spans else ""
    print(
        f"Noise     value {value.additive:.2g} + {value.relative:.1%} of a signal of {peak(record.value):.3g}, "
        f"flux {flux.additive / setup.body.flux_scale:.2g} + {flux.relative:.1%}\n"
        f"{physics(setup.body, setup.scales)}\n"
        f"Plan      model={setup.settings.model}, element={setup.space.name}, space={sizing.kind}, "
        f"refine={sizing.refine}, "
        f"window={setup.window.length:.6g}, n_modes={setup.window.n_modes}, start={setup.window.start:.10g}"
        f"{of_spans}",
        flush=True,
    )
    print(
        f"Estimate  about {expected_seconds(setup, record):.1f} s and "
        f"{0.1 + sizing.cost.peak_bytes / GB:.2f} GB of memory"
        + (", or more memory if the source needs finer splines" if setup.settings.model == "corrected" else "")
    )
    for text in (*notes, *record.notes):
        print(f"Note      {text}")


def _describe(mesh: Mesh, data: CauchyData | None, layout: Layout) -> None:
    def extent(points: Any) -> str:
        return f"from {format_point(points.min(axis=0))} to {format_point(points.max(axis=0))}"

    measure = f"{simplices.MEASURE_NAMES[mesh.dim()]} {simplices.cell_measures(mesh).sum():.6g}"
    print(
        f"Mesh      {mesh.dim()}D, {mesh.nvertices:,} vertices, {mesh.nelements:,} cells, {measure}, {extent(mesh.p.T)}"
    )
    for name, tags in (("subdomains", mesh.subdomains), ("boundaries", mesh.boundaries)):
        print(f"          {name}: {list_some(map(repr, tags or ()), 20) or 'none'}")
    phrases = ["no log", echo_sensors(layout)] if data is None else echo(data)
    print("Data      " + "\n          ".join(phrases))
