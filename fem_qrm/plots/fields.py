"""Pictures of a result's fields: the initial state, a later one, the comparison with a truth, and the modes."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ..base.errors import InputError, format_point
from ..base.validation import Array, finite_number, point_array
from ..elements.sampling import Sample
from ..meshing import domains, simplices
from ..meshing.intake.fields import field_on
from ..meshing.locate import Locator
from ..meshing.refine import unrefined
from ..meshing.simplices import Mesh
from ..models.estimates import Spot
from ..models.reconstruction import Reconstruction
from ..problem.coefficient import Coefficient, is_mesh_array
from .canvas import PAGE_WIDTH, Destination, finish, headed_figure, new_figure, value_label, with_unit
from .captions import NO_STATE, Caption, initial_title, state_title
from .panels import Layer, Line, Marks, Plane, Sampler, add_colour_bar, add_legend, axis_names, colours_for, diverging
from .solids import Solid
from .spots import mark_on_line

# It takes points, shape (p, d), and times, shape (k,), and returns shape (p, k), with NaN where it has no value.
Evolution = Callable[[Array, Array], Array]
View = Line | Plane | Solid

_MODES_IN_A_ROW = 3


def plot_initial(result: Reconstruction, path: Destination, through: Any = None) -> Figure:
    view = view_of(result, through)
    f = result.initial(view.points, outside="nan")
    std = None if result.f_std is None or result.is_initial_known else result.std(view.points, outside="nan")
    return _plot_estimate(result, view, initial_title(result), f, std, result.spots, path)


def plot_state(
    result: Reconstruction,
    path: Destination,
    t: float,
    state: Evolution,
    std: Evolution | None = None,
    through: Any = None,
) -> Figure:
    """Draw the state at a time, and its standard deviation if that is given."""
    times = np.array([finite_number("t", t)])
    view = view_of(result, through, lambda points: state(points, times))
    u = state(view.points, times)[:, 0]
    title = state_title(result, float(times[0])) + f"\n{NO_STATE}" * bool(np.isnan(u).all())
    return _plot_estimate(result, view, title, u, None if std is None else std(view.points, times)[:, 0], (), path)


def _plot_estimate(
    result: Reconstruction,
    view: View,
    title: str,
    values: Array,
    std: Array | None,
    spots: Sequence[Spot],
    path: Destination,
) -> Figure:
    caption = Caption.of(result)
    label = value_label(caption)
    if isinstance(view, Line):
        figure = headed_figure(path, caption, title, 3.9)
        axes = figure.subplots()
        view.draw(axes, values, label, std)
        mark_on_line(axes, spots)
        add_legend(figure, [axes])
        return finish(figure, path)
    layers = [Layer("Estimate", values, colours_for(values, result.background), label, spots)]
    if std is not None:
        label = with_unit("standard deviation", caption.units.get("value"))
        layers.append(Layer("Uncertainty (one standard deviation)", std, colours_for(std, None), label))
    figure = headed_figure(path, caption, title, view.height(len(layers)))
    view.draw(figure, layers)
    return finish(figure, path)


def plot_comparison(result: Reconstruction, path: Destination, truth: Any, through: Any = None) -> Figure:
    """Draw a truth, the estimate and their difference. The truth is a scalar coefficient or a `Reconstruction`."""
    true_at = _truth_sampler(result, truth)
    error, largest = _errors(result, true_at)
    view = view_of(result, through)
    true = true_at(view.points)
    found = result.initial(view.points, outside="nan")
    difference = found - true
    caption = Caption.of(result)
    title = f"{initial_title(result)}, against the truth\n{_error_in_words(error)}"
    label = value_label(caption)
    difference_label = with_unit("estimate \N{MINUS SIGN} truth", caption.units.get("value"))
    if isinstance(view, Line):
        std = None if result.f_std is None else result.std(view.points, outside="nan")
        figure = headed_figure(path, caption, title, 5.2)
        upper, lower = figure.subplots(2, sharex=True, height_ratios=(2, 1))
        view.draw(upper, found, label, std)
        upper.plot(view.x, true, "--", color="black", linewidth=1.2, label="truth")
        upper.label_outer()
        mark_on_line(upper, result.spots)
        view.draw(lower, difference, difference_label, std)
        lower.axhline(0, linestyle="--", color="black", linewidth=1.2)
        add_legend(figure, [upper])
        return finish(figure, path)
    shared = colours_for(np.r_[true, found], result.background)
    # The difference's scale is as long as theirs, so a small error looks small. It grows rather than cut one off.
    largest = float(np.nanmax(np.abs(difference), initial=largest))
    reach = max(largest, float(np.ptp(shared.get_clim())) / 2)
    layers = [
        Layer("Truth", true, shared, label),
        Layer("Estimate", found, shared, label, result.spots),
        Layer(f"Difference, up to {largest:.2g}", difference, diverging(0.0, reach), difference_label),
    ]
    figure = headed_figure(path, caption, title, view.height(len(layers)))
    view.draw(figure, layers)
    return finish(figure, path)


def _truth_sampler(result: Reconstruction, truth: Any) -> Sampler:
    mesh = result.mesh
    if isinstance(truth, Reconstruction):
        if truth.mesh.dim() != mesh.dim():
            raise InputError(f"truth is a {truth.mesh.dim()}D result, and this one is {mesh.dim()}D. Give one alike.")
        return partial(truth.initial, outside="nan")
    if isinstance(truth, list | tuple) or is_mesh_array(truth):
        truth = field_on(_mesh_with(result, len(truth)), "truth", truth)
    coefficient = Coefficient("truth", truth, 0)

    def sample(points: Array) -> Array:
        cells = None
        if isinstance(truth, Mapping):
            cells = Locator(result.frame.scaled(mesh.p.T)[mesh.t.T]).locate(result.frame.scaled(points)).cells
        return np.array(coefficient.sample(points.T, cells, mesh.subdomains))

    return sample


def _mesh_with(result: Reconstruction, count: int) -> Mesh:
    """So many values may belong to the mesh that was solved on, or to the one that was given."""
    if count == result.mesh.nvertices:
        return result.mesh
    given = unrefined(result.mesh, result.settings.get("refine", 0), result.given_cells)
    return given if count in (given.nvertices, given.nelements) else result.mesh


def _errors(result: Reconstruction, truth: Sampler) -> tuple[float, float]:
    """Return the relative error in L2 and the largest one, over the whole body."""
    sample = Sample.of(result.mesh, result.frame.symmetry)
    true = truth(sample.points)
    if np.isnan(true).all():
        raise InputError("truth is a result on another body, which does not overlap this one. Give one on this body.")
    found = result.initial(sample.points, outside="nan")
    return sample.relative_error(found, true, result.background), float(np.nanmax(np.abs(found - true)))


def _error_in_words(error: float) -> str:
    if np.isnan(error):
        return "No relative error: the truth is the background"
    return f"Relative L2 error above the background: {float(f'{100 * error:.3g}'):g}%"


def view_of(result: Reconstruction, through: Any = None, states: Sampler | None = None) -> View:
    """Return the body with its marks. If f was given, the `states` on show tell where to slice it."""
    mesh = result.opened_mesh()
    margin = None if result.harmonic_measure is None else partial(result.support_margin, outside="nan")
    marks = Marks(_axis_labels(result), result.sensors, margin)
    if mesh.dim() < 3:
        return _flat_view(mesh, marks)
    if through is None:
        sampler = states if states and result.is_initial_known else result.initial
        return Solid(mesh, marks, _farthest_from_background(result, sampler))
    centre = point_array("through", through, 3)[0]
    lower, upper = mesh.p.min(axis=1), mesh.p.max(axis=1)
    if (np.abs(centre - (lower + upper) / 2) > 0.501 * (upper - lower)).any():
        raise InputError(f"through must lie between {format_point(lower)} and {format_point(upper)}.")
    return Solid(mesh, marks, centre)


def _flat_view(mesh: Mesh, marks: Marks) -> Line | Plane:
    return Line(mesh, marks) if mesh.dim() == 1 else Plane(mesh, marks)


def _farthest_from_background(result: Reconstruction, sampler: Sampler) -> Array:
    vertices = simplices.vertices(result.opened_mesh())
    distances = np.nan_to_num(np.abs(sampler(vertices) - result.background))
    return np.asarray(vertices[distances.reshape(len(vertices), -1).max(axis=1).argmax()])


def _axis_labels(result: Reconstruction) -> list[str]:
    names = axis_names(result.mesh)
    if result.frame.symmetry:
        names[0] = "radius"
    return [with_unit(name, result.units.get("length")) for name in names]


def plot_modes(result: Reconstruction, modes: Callable[..., Array], count: int, path: Destination) -> Figure:
    """Draw the first `count` modes; in 3D, on the plane of constant z through the peak of f."""
    mesh = result.opened_mesh()
    caption = Caption.of(result)
    title = f"Modes of the {caption.quantity('state')} in the time basis"
    height = []
    if mesh.dim() == 3:
        height = [_farthest_from_background(result, result.initial)[2]]
        title += f", at z = {height[0]:.6g}{result.unit('length')}"
        mesh = domains.rectangle(mesh.p[:2].min(axis=1), mesh.p[:2].max(axis=1))
    if "value" in result.units and "time" in result.units:
        title += f" [{result.units['value']} \N{SQUARE ROOT}{result.units['time']}]"
    view = _flat_view(mesh, Marks(_axis_labels(result)))
    values = modes(np.hstack([view.points, np.tile(height, (len(view.points), 1))]), outside="nan")
    panels = [(f"mode {number + 1}", values[:, number]) for number in range(count)]
    rows = [panels[first : first + _MODES_IN_A_ROW] for first in range(0, count, _MODES_IN_A_ROW)]
    figure = headed_figure(path, caption, title, 0.3 + len(rows) * PAGE_WIDTH / (1 + len(rows[0])))
    _draw_rows(figure, view, rows)
    return finish(figure, path)


def plot_rows(rows: Sequence[Sequence[tuple[str, Sampler]]], mesh: Mesh, path: Destination) -> Figure:
    """Draw rows of titled fields on one 1D or 2D mesh."""
    view = _flat_view(mesh, Marks(axis_names(mesh)))
    figure = new_figure(path, 2.9 * max(map(len, rows)), 2.5 * len(rows))
    _draw_rows(figure, view, [[(title, sampler(view.points)) for title, sampler in row] for row in rows])
    return finish(figure, path)


def _draw_rows(figure: Figure, view: Line | Plane, rows: Sequence[Sequence[tuple[str, Array]]]) -> None:
    grid = figure.add_gridspec(len(rows), max(map(len, rows)))
    panels = [
        (figure.add_subplot(grid[row, column]), title, values)
        for row, fields in enumerate(rows)
        for column, (title, values) in enumerate(fields)
    ]
    for axes, title, values in panels:
        if isinstance(view, Line):
            view.draw(axes, values, "")
            axes.set_title(title, fontsize=10)
        else:
            layer = Layer(title, values, colours_for(values, None), "")
            view.draw_panel(axes, layer)
            axes.label_outer()
            add_colour_bar(axes, layer)
