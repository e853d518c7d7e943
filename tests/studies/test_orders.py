"""Orders of convergence as a user measures them, from sensors to f, with variable A, b and c."""

import numpy as np
import pytest
import shapes
import skfem
from helpers import changed
from shapes import EXACT_SETTINGS, Growing, bare, gmsh_mesh, study

import fem_qrm as qrm
from fem_qrm import domains, gallery, studies

# Bounds on the last order, the number of levels, and the largest error on the last.
DUE = {
    "p1": (1.8, 2.3, 4, 6e-4),
    "p2": (2.7, 3.4, 4, 6e-6),
    "morley": (1.7, 2.4, 4, 6e-4),
    "argyris": (5.2, 7, 3, 3e-9),
}
BODIES = {
    "star": lambda: (shapes.star_mesh(), shapes.star()),
    "curved star": lambda: (shapes.star_mesh(curved=True), shapes.star()),
    "bare star": lambda: (bare(shapes.star_mesh()), shapes.star()),
    "L-shape": lambda: (skfem.MeshTri.init_lshaped().refined(), shapes.l_shape()),
    **{
        f"{name}-{order}": lambda name=name, order=order: (gmsh_mesh(name, order), getattr(shapes, name)())
        for name, order in [("ellipse", 1), ("ellipse", 2), ("hexagon", 1), ("plate", 1), ("plate", 2), ("rounded", 1)]
    },
}
VARIABLE = qrm.Operator(
    A=[["1 + 0.3*sin(2*y)", "0.2*sin(x + y)"], ["0.2*sin(x + y)", "0.9 + 0.2*cos(2*x)"]], b=["y", "-x"], c="sin(2*x)"
)


@pytest.mark.slow
@pytest.mark.parametrize("element", DUE)
@pytest.mark.parametrize("body", BODIES)
def test_each_element_reaches_its_order(body, element):
    lowest, highest, levels, largest = DUE[element]
    table = study(*BODIES[body](), element, levels)
    assert lowest < table["order"][-1] < highest
    assert lowest < table["u_order"][-1] < highest
    assert table["h1_order"][-1] > lowest - 1
    assert table["error"][-1] < largest


@pytest.mark.slow
@pytest.mark.parametrize(("element", "lowest", "highest"), [("p1", 1.6, 2.3), ("p2", 2.6, 3.3)])
@pytest.mark.parametrize("order", [0, 1, 2], ids=["ball", "gmsh-1", "gmsh-2"])
def test_orders_in_three_dimensions(order, element, lowest, highest):
    mesh = gmsh_mesh("ellipsoid", order) if order else domains.ball(size=0.7)
    table = study(mesh, shapes.ellipsoid() if order else shapes.ellipsoid((1, 1, 1)), element, 3)
    assert lowest < table["order"][-1] < highest


def test_the_errors_are_the_norms_that_they_claim_to_be():
    """Against u + x exp(t / T) on the square, the error is that term, and Argyris adds next to nothing."""
    exact, x = Growing(2), np.polynomial.legendre.leggauss(30)
    (X, Y), weights = np.meshgrid(x[0], x[0]), np.outer(x[1], x[1])

    def shifted(x, y, t=0.0):
        return exact.u(x, y, t=t) + x * np.exp(t / shapes.WINDOW)

    with pytest.warns(qrm.ReliabilityWarning, match="something other than `exact`"):
        table = study(domains.rectangle((-1, -1), (1, 1), size=0.5), shapes.square(), "argyris", 2, exact=shifted)
    size = np.sum(weights * shifted(X, Y) ** 2)
    slopes = np.sum(weights * ((exact.gradient(X, Y) + np.array([1, 0])[:, None, None]) ** 2).sum(axis=0))
    assert table["error"][-1] == pytest.approx(np.sqrt(4 / 3 / size), rel=1e-5)
    assert table["u_error"][-1] == pytest.approx(np.sqrt(4 / 3 / size), rel=1e-5)
    assert table["h1_error"][-1] == pytest.approx(np.sqrt((4 / 3 + 4) / (size + slopes)), rel=1e-5)


@pytest.mark.slow
def test_without_later_times_u_is_compared_with_the_finest():
    table = study(shapes.star_mesh(), shapes.star(), "p2", 4, exact=lambda x, y: Growing(2).u(x, y))
    assert np.isnan(table["u_error"][-1]) and table["u_order"][-2] == pytest.approx(3, abs=0.3)
    assert "U is compared with each element's finest" in str(table)


def stall(mesh, data, element="p2", levels=4):
    with pytest.warns(qrm.ReliabilityWarning, match=f"error of {element} stalls") as heard:
        table = study(mesh, None, element, levels, data)
    assert str(heard[0].message) in str(table)
    return str(heard[0].message)


@pytest.mark.slow
def test_a_stall_names_noise():
    shape = shapes.star()
    assert "cause is noise" in stall(
        shapes.star_mesh(), qrm.add_noise(Growing(2).record(shape.points, shape.normals), 0.01)
    )


@pytest.mark.slow
def test_a_stall_names_the_sensors():
    shape = shapes.star(count=24)
    assert "cause is the spacing of the sensors" in stall(
        shapes.star_mesh(), Growing(2).record(shape.points, shape.normals)
    )


@pytest.mark.parametrize("flaw", ["halved polygon", "rounded positions"])
@pytest.mark.slow
def test_a_stall_names_the_geometry(flaw):
    shape, mesh = shapes.star(), shapes.star_mesh()
    data = Growing(2).record(shape.points, shape.normals)
    if flaw == "halved polygon":
        assert "cause is geometry" in stall(bare(mesh).refined(), data, levels=3)
    else:
        assert "cause is geometry" in stall(mesh, changed(data, points=data.points.round(2)))


@pytest.mark.slow
def test_a_stall_names_rounding():
    shape = shapes.hexagon()
    assert "cause is rounding" in stall(gmsh_mesh("hexagon"), Growing(2).record(shape.points, shape.normals), "argyris")


def test_noise_is_smoothed_and_exact_data_are_not():
    """On cells far wider than the sensors' spacing, a fit that followed the noise would alias it."""
    exact, shape, mesh = Growing(2), shapes.star(count=3000), shapes.star_mesh()
    clean = exact.record(shape.points, shape.normals)
    solver = qrm.Solver(mesh, exact.operator, clean, element="argyris", refine=0, check=False, **EXACT_SETTINGS)
    records = [clean, qrm.add_noise(clean, 1e-4), qrm.add_noise(clean, 0.1)]
    errors = [abs(result.initial() - exact.u(*mesh.p)).max() for result in solver.solve_many(records)]
    assert errors[0] < 2e-5
    assert errors[1] < 1e-4
    assert errors[2] < 0.1


@pytest.mark.parametrize("curved", [False, pytest.param(True, marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    "settings", [{"element": "p2"}, {"element": "argyris"}, {"model": "corrected", "element": "p1"}]
)
@pytest.mark.slow
def test_a_result_covers_the_given_mesh_and_the_true_domain(settings, curved, tmp_path):
    mesh, times = domains.annulus(0.5, 1.5, size=0.5, curved=curved), np.linspace(0, 0.1, 31)
    problem = gallery.gaussians(mesh, qrm.Operator(), [((1, 0), 0.3, 1)], 150, times)
    result = qrm.reconstruct(mesh, problem.operator, problem.data, refine=3, check=False, n_modes=4, **settings)
    chords = mesh.p[:, mesh.facets[:, mesh.boundary_facets()]].mean(axis=1).T
    points = np.vstack([chords, problem.data.points])
    assert np.isfinite(result.initial(points)).all()
    assert np.isnan(result.initial([[0.4, 0], [1.6, 0]], outside="nan")).all()
    assert "smooth curve that the mesh was made for" in " ".join(result.notes)
    is_second_order = curved and settings["element"] != "argyris"
    assert (result.mesh.p.shape[1] > len(result.initial())) == is_second_order
    result.save(tmp_path / "result.npz")
    back = qrm.load_result(tmp_path / "result.npz")
    np.testing.assert_array_equal(back.initial(points), result.initial(points))
    np.testing.assert_array_equal(back.mesh.p, result.mesh.p)


@pytest.mark.parametrize("dim", [1, 2, pytest.param(3, marks=pytest.mark.slow)])
def test_coupled_solves_the_equation_with_variable_coefficients(dim):
    """The check is by differences of the truth in space and time."""
    exact, mesh = Growing(dim), [domains.interval(-1, 1), shapes.star_mesh(), domains.ball(0.7, size=0.4)][dim - 1]
    operator = qrm.Operator(
        A=exact.A if dim > 1 else "1 + 0.25*sin(0.6*x)", b=exact.b, c="cos(2*x)", capacity="2 + x/2"
    )
    problem = gallery.coupled(mesh, operator, 2 if dim == 1 else 50, np.linspace(0, 1, 11), n_modes=3)
    x, steps = np.random.default_rng(0).uniform(-0.4, 0.4, (dim, 20)), 1e-3 * np.eye(dim)[:, :, None]

    def gradient(x, t=0.3):
        return np.array([problem.truth(*(x + step), t=t) - problem.truth(*(x - step), t=t) for step in steps]) / 2e-3

    def current(x):
        return np.einsum("ij...,j...->i...", exact.A(*x), gradient(x))

    divergence = sum(current(x + step)[i] - current(x - step)[i] for i, step in enumerate(steps)) / 2e-3
    rate = (problem.truth(*x, t=0.3001) - problem.truth(*x, t=0.2999)) / 2e-4
    L = divergence + (exact.b(*x) * gradient(x)).sum(axis=0) + np.cos(2 * x[0]) * problem.truth(*x, t=0.3)
    np.testing.assert_allclose(L, (2 + x[0] / 2) * rate, atol=3e-5 * abs(rate).max())


def test_coupled_has_exact_normals():
    shape, times = shapes.star(100), np.linspace(0, 1, 5)
    found, stated, turned = (
        gallery.coupled(shapes.star_mesh(), VARIABLE, shape.points, times, normals=normals).data.flux
        for normals in (None, shape.normals, -shape.normals)
    )
    np.testing.assert_allclose(found, stated, atol=1e-9 * abs(stated).max())
    np.testing.assert_allclose(turned, -stated)


def test_coupled_says_when_it_has_no_exact_solution():
    with pytest.raises(qrm.InputError, match="discontinuous"):
        gallery.coupled(domains.interval(), qrm.Operator(A="1 + (x > 0.5)"), 2, [0, 1])
    with pytest.warns(qrm.ReliabilityWarning, match="vary too sharply"):
        gallery.coupled(domains.interval(), qrm.Operator(c="x > 0.5"), 2, [0, 1])


@pytest.mark.slow
def test_elements_and_differences_agree_for_the_general_operator():
    exact, shape, mesh = Growing(2), shapes.square(), domains.rectangle((-1, -1), (1, 1))
    settings = {name: EXACT_SETTINGS[name] for name in ("n_modes", "window", "background")}
    data = exact.record(shape.points, shape.normals)
    table = studies.compare_with_differences(mesh, exact.operator, data, truth=exact.u, **settings)
    for column in ("difference", "differences_error"):
        np.testing.assert_allclose(-np.diff(np.log2(table[column].reshape(4, 3)))[:, -1], 2, atol=0.25)
    assert table["difference"].reshape(4, 3)[:, -1].max() < 1e-3
    assert table["error"][-1] < 1e-6


@pytest.mark.slow
def test_without_an_exact_solution_the_orders_are_much_the_same():
    with_exact, without = (study(shapes.star_mesh(), shapes.star(), "p1", **given) for given in ({}, {"exact": None}))
    for column in ("order", "h1_order", "u_order"):
        assert without[column][2] == pytest.approx(with_exact[column][2], abs=0.1)


@pytest.mark.slow
def test_uneven_meshes_give_the_order_without_an_exact_solution():
    meshes = [domains.rectangle((-1, -1), (1, 1), size=2 / cells) for cells in (8, 16, 64)]
    exact, shape = Growing(2), shapes.square()
    table = studies.convergence(meshes, exact.operator, exact.record(shape.points, shape.normals), **EXACT_SETTINGS)
    assert table["order"][1] == pytest.approx(2, abs=0.25)


def test_exact_may_require_the_time():
    table = study(shapes.star_mesh(), shapes.star(), "p2", 2, exact=lambda x, y, t: Growing(2).u(x, y, t=t))
    assert table["u_error"][-1] == pytest.approx(table["error"][-1], rel=0.2)


def test_a_stall_names_the_sensors_of_short_sides():
    corners = np.r_[-1 - 1j, 1 - 1j, 1 + 0.2j, 0.7 + 0.6j, 0.2 + 0.8j, -0.3 + 0.8j, -0.8 + 0.55j, -1 + 0.2j]
    shape = shapes.polygon(corners, density=5)
    data = Growing(2).record(shape.points, shape.normals)
    assert "cause is the spacing of the sensors" in stall(shapes.fan(corners).refined(), data)


def test_a_drop_with_one_corner_keeps_the_order():
    def outline(angle):
        return (1 + 0.5 * np.sin(angle / 2)) * np.exp(1j * angle)

    angle = 2 * np.pi * (np.arange(600) + 0.5) / 600
    z, outward = outline(angle), -1j * (outline(angle + 1e-6) - outline(angle - 1e-6))
    data = Growing(2).record(*(np.column_stack([w.real, w.imag]) for w in (z, outward / abs(outward))))
    table = study(shapes.fan(outline(2 * np.pi * np.arange(18) / 18)), None, "argyris", 3, data)
    assert table["order"][-1] > 5.2
