"""Which boundary is taken, and that refinement follows it."""

import copy
import pickle

import numpy as np
import pytest
import shapes
import skfem
from hypothesis import given
from hypothesis import strategies as st
from shapes import bare, gmsh_mesh

import fem_qrm as qrm
from fem_qrm.elements.families.lagrange import P2
from fem_qrm.elements.space import Space
from fem_qrm.meshing import simplices
from fem_qrm.meshing.body import Body
from fem_qrm.meshing.intake.build import as_mesh
from fem_qrm.meshing.intake.checks import check_cells_fit, folded_curved_cells

DODECAGON = np.exp(2j * np.pi * np.arange(12) / 12)


def body_of(mesh, sensors=None, **operator):
    return Body.of(as_mesh(mesh), qrm.Operator(**operator), sensors=sensors)


def rim(body):
    """The boundary's nodes, of both orders, in the user's coordinates."""
    mesh = body.mesh
    nodes = np.unique(mesh.facets[:, body.boundary])
    if simplices.is_curved(mesh):
        nodes = np.r_[nodes, mesh.nvertices + simplices.facet_edges(mesh, body.boundary).ravel()]
    return body.frame.physical(mesh.p.T[nodes])


def bent_measure(body):
    return Space(body.bent().mesh, P2).cells.dx.sum() * body.frame.length**body.dim


def assert_untangled(body):
    check_cells_fit(simplices.straightened(body.mesh))
    assert not len(folded_curved_cells(body.bent().mesh))


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize(
    ("name", "tolerance"),
    [("ellipse", 1e-9), ("hexagon", 1e-12), ("plate", 1e-9), ("rounded", 1e-9), ("ellipsoid", 1e-5)],
)
def test_gmsh_meshes_are_refined_towards_their_shape(name, tolerance, order):
    shape, mesh = getattr(shapes, name)(), gmsh_mesh(name, order)
    times = 4 - mesh.dim()
    fine = body_of(mesh, shape.points).refined(times)
    assert shape.distance(rim(fine.bent())).max() < tolerance
    assert bent_measure(fine) == pytest.approx(shape.measure, rel=2e-6 if mesh.dim() == 2 else 3e-4)
    np.testing.assert_array_equal(fine.mesh.boundaries["edge"], fine.boundary)
    assert len(fine.mesh.subdomains["body"]) == fine.mesh.nelements
    assert_untangled(fine)


@pytest.mark.parametrize(
    ("mesh", "distance", "tolerance"),
    [
        (shapes.star_mesh(), shapes.star().distance, 1e-12),
        (shapes.star_mesh(curved=True), shapes.star().distance, 1e-12),
        (bare(shapes.star_mesh(0.2)), shapes.star().distance, 4e-4),
        (bare(shapes.star_mesh(0.2, curved=True)), shapes.star().distance, 1e-5),
        (gmsh_mesh("rounded"), shapes.rounded().distance, 2e-3),
        (gmsh_mesh("plate", 2), shapes.plate().distance, 1e-5),
        (qrm.domains.ball(size=1), lambda x: abs(np.linalg.norm(x, axis=1) - 1), 1e-12),
        (qrm.domains.ball(size=0.35).scaled([1, 0.9, 0.8]), shapes.ellipsoid().distance, 1e-5),
    ],
)
def test_without_sensors_the_mesh_alone_tells_its_shape(mesh, distance, tolerance):
    assert distance(rim(body_of(mesh).refined(1).bent())).max() < tolerance


def test_a_cylinder_keeps_its_rims_sharp_and_round():
    fine = body_of(qrm.load_mesh(shapes.ROOT / "meshes/pellet.msh")).refined(1)
    x = rim(fine) / 0.01
    radius, on_lid = np.hypot(x[:, 0], x[:, 1]), abs(abs(x[:, 2] - 1) - 1) < 1e-9
    np.testing.assert_allclose(radius[~on_lid], 1, atol=1e-5)
    assert (abs(radius[on_lid] - 1) < 1e-5).sum() == 2 * 2 * 21
    assert bent_measure(fine) == pytest.approx(2e-6 * np.pi, rel=1e-5)
    assert "cut at corners" in fine.true_boundary.note


@pytest.mark.parametrize(
    "mesh",
    [
        skfem.MeshTri.init_lshaped(),
        skfem.MeshTri.init_lshaped().refined(2),
        shapes.fan(np.exp(1j * np.pi / 3 * np.arange(6))),
        shapes.fan(DODECAGON).refined(),
        shapes.fan([2, 1.2 + 0.2j, 0.4 + 0.7j, -1 + 0.9j, -1 - 1j, 1 - 0.5j]).refined(),
        skfem.MeshTri2.from_mesh(shapes.fan(DODECAGON)),
        qrm.domains.box(size=1),
    ],
)
def test_polygons_keep_their_corners(mesh):
    body = body_of(mesh)
    assert not body.is_round
    assert "own poly" in body.true_boundary.note
    assert bent_measure(body.refined(1)) == pytest.approx(bent_measure(body), rel=1e-12)


def test_a_shallow_corner_between_two_arcs_is_kept():
    def radius(angle):
        """The lens of two circles of radius 1 whose centres are 0.5 apart. Its tips turn by 29 degrees."""
        return np.sqrt(1 - (0.25 * np.sin(angle)) ** 2) - 0.25 * abs(np.cos(angle))

    angle = np.pi / 2 + 2 * np.pi * np.arange(64) / 64
    x = rim(body_of(shapes.fan(radius(angle) * np.exp(1j * angle))).refined(2))
    np.testing.assert_allclose(np.hypot(*x.T), radius(np.arctan2(x[:, 1], x[:, 0])), atol=1e-6)


@pytest.mark.parametrize("mesh", [shapes.fan(DODECAGON), qrm.domains.disk(size=0.52)], ids=["own", "domains"])
@pytest.mark.parametrize("step", [1, 200])
def test_the_sensors_choose_between_polygon_and_circle(mesh, step):
    polygon = body_of(mesh, shapes.polygon(DODECAGON).points[::step])
    assert "polygon, since the sensors" in polygon.true_boundary.note
    assert bent_measure(polygon.refined(2)) == pytest.approx(3, rel=1e-12)
    circle = body_of(mesh, shapes.ellipsoid((1, 1), 400).points[::step])
    assert "smooth curve" in circle.true_boundary.note
    assert bent_measure(circle.refined(2)) == pytest.approx(np.pi, rel=1e-4)


@pytest.mark.parametrize(
    "spoil",
    [
        lambda x: x.round(2),
        lambda x: x.round(3),
        lambda x: 0.995 * x,
        lambda x: x * np.where(np.arange(len(x)) == 100, 1.01, 1)[:, None],
        lambda x: np.vstack([x, x, x + 1e-13]),
        lambda x: x[x[:, 0] > 0],
        lambda x: x * np.random.default_rng(0).uniform(0.9, 1, (len(x), 1)),
    ],
    ids=["two digits", "three digits", "buried", "one misplaced", "repeated", "one side", "inside"],
)
def test_flawed_positions_do_not_spoil_the_curve(spoil):
    shape, mesh = shapes.star(), bare(shapes.star_mesh(0.3))
    alone, helped = (shape.distance(rim(body_of(mesh, x).refined(3))).max() for x in (None, spoil(shape.points)))
    assert helped < 1.5 * alone


def test_positions_rounded_finely_still_help():
    shape, mesh = shapes.star(), bare(shapes.star_mesh(0.3))
    assert shape.distance(rim(body_of(mesh, shape.points.round(6)).refined(3))).max() < 2e-6


@pytest.mark.parametrize(
    "change",
    [
        lambda mesh: mesh.with_subdomains({"east": lambda x: x[0] > 0}).with_boundaries({"top": lambda x: x[1] > 0}),
        lambda mesh: pickle.loads(pickle.dumps(mesh)),
        copy.deepcopy,
        as_mesh,
    ],
)
def test_a_domain_keeps_its_curve_and_its_class(change):
    mesh = change(shapes.star_mesh())
    assert type(mesh) is skfem.MeshTri1
    assert type(mesh.boundaries["boundary"].max()) is np.int32
    assert "made for" in body_of(mesh).true_boundary.note


@pytest.mark.parametrize("make", [qrm.domains.disk, qrm.domains.ball])
def test_a_domain_that_was_moved_forgets_its_curve(make):
    body = body_of(make(size=0.3).scaled(2.0))
    assert "through the mesh's vertices" in body.true_boundary.note
    np.testing.assert_allclose(np.linalg.norm(rim(body.refined(1)), axis=1), 2, rtol=1e-5)


def layered_ring(count, thinnest):
    """Round a hole, with layers that start far thinner than the hole's arcs rise above their chords."""
    radii = np.r_[1, 1 + np.geomspace(thinnest, 1.5, 9)]
    grid = skfem.MeshTri.init_tensor(np.arange(len(radii)), np.arange(count + 1.0))
    layer, sector = grid.p.round().astype(int)
    z = radii[layer] * np.exp(2j * np.pi * (sector % count) / count)
    distinct, numbers = np.unique(z, return_inverse=True)
    return skfem.MeshTri(np.array([distinct.real, distinct.imag]), numbers[grid.t])


@pytest.mark.slow
@given(st.integers(10, 30), st.floats(-4, -1), st.booleans())
def test_thin_layers_follow_the_curve_and_never_tangle(count, exponent, inverted):
    mesh = layered_ring(count, 10**exponent)
    if inverted:
        mesh = skfem.MeshTri(2.5 * mesh.p / (mesh.p**2).sum(axis=0), mesh.t)
    fine = body_of(mesh).refined(2)
    assert_untangled(fine)
    radii = np.hypot(*rim(fine.bent()).T)
    assert np.minimum(abs(radii - 1), abs(radii - 2.5)).max() < 1e-4


@given(st.integers(0, 10_000), st.integers(5, 60), st.floats(0, 0.3))
def test_rough_outlines_never_tangle_nor_swing(seed, count, roughness):
    rng = np.random.default_rng(seed)
    angle = 2 * np.pi * (np.arange(count) + rng.uniform(-0.4, 0.4, count)) / count
    body = body_of(shapes.fan((1 + roughness * rng.uniform(-1, 1, count)) * np.exp(1j * angle)))
    fine = body.refined(2)
    assert_untangled(fine)
    assert fine.cell_measures.sum() == pytest.approx(body.cell_measures.sum(), rel=0.1)


def test_an_interface_stays_where_it_is():
    mesh = skfem.MeshTri.init_circle(2).with_subdomains({"east": lambda x: x[0] > 0})
    fine = body_of(mesh).refined(2).mesh
    assert fine.p[0, fine.t[:, fine.subdomains["east"]]].min() == pytest.approx(0, abs=1e-12)


def test_the_axis_of_a_sphere_stays_straight():
    half = skfem.MeshTri.init_circle(3).restrict(lambda x: x[0] > 0)
    fine = body_of(half, symmetry="cylindrical").refined(1).bent()
    assert fine.frame.physical(fine.mesh.p.T)[:, 0].min() == pytest.approx(0, abs=1e-12)
    np.testing.assert_allclose(np.hypot(*rim(fine).T), 1, atol=1e-5)


@pytest.mark.parametrize(
    ("mesh", "shape"), [(shapes.star_mesh(), shapes.star()), (gmsh_mesh("ellipsoid", 2), shapes.ellipsoid())]
)
def test_sensors_are_spread_on_the_true_boundary(mesh, shape):
    assert shape.distance(qrm.boundary_points(mesh, 100)).max() < 1e-5


def test_a_simulation_within_walls_is_of_the_disk_and_not_of_its_polygon():
    from scipy.special import j0, jn_zeros

    k, times = jn_zeros(1, 1)[0], np.linspace(0, 0.1, 5)
    mode = lambda x, y: j0(k * np.hypot(x, y))  # noqa: E731
    data = qrm.simulate(qrm.domains.disk(size=0.5), qrm.Operator(), mode, 7, times, walls="insulated", tolerance=1e-4)
    np.testing.assert_allclose(data.value, np.tile(j0(k) * np.exp(-(k**2) * times), (7, 1)), atol=1e-4)


def test_sensors_show_a_faint_corner_that_the_vertices_hide():
    """The outline's curvature varies too much for a turn of 11 degrees to stand out among 28 vertices."""

    def outline(angle):
        return (1 + 0.12 * np.cos(3 * angle + 1) + 0.2 * abs(np.sin(angle / 2))) * np.exp(1j * angle)

    sensors = outline(2 * np.pi * (np.arange(500) + 0.5) / 500)
    body = body_of(shapes.fan(outline(2 * np.pi * np.arange(28) / 28)), np.column_stack([sensors.real, sensors.imag]))
    z = rim(body.refined(3)) @ [1, 1j]
    np.testing.assert_allclose(z, outline(np.angle(z)), atol=1e-8)
    assert "cut at corners" in body.true_boundary.note


def test_a_shallow_notch_is_kept():
    def radius(angle):
        """The union of two circles of radius 1 whose centres are 0.5 apart."""
        return np.sqrt(1 - (0.25 * np.sin(angle)) ** 2) + 0.25 * abs(np.cos(angle))

    angle = 2 * np.pi * np.arange(36) / 36
    x = rim(body_of(shapes.fan(radius(angle) * np.exp(1j * angle))).refined(2))
    np.testing.assert_allclose(np.hypot(*x.T), radius(np.arctan2(x[:, 1], x[:, 0])), atol=1e-5)


def test_the_tip_of_an_ellipse_is_no_corner():
    angle = 2 * np.pi * np.arange(24) / 24
    body = body_of(shapes.fan(3 * np.cos(angle) + 1j * np.sin(angle)))
    assert np.degrees(body.true_boundary.given.turns.max()) > 40
    assert "corners" not in body.true_boundary.note


@pytest.mark.parametrize("radius", [0.999, 0.995, 0.992, 0.99, 0.985, 0.98])
def test_buried_sensors_do_not_make_a_disk_a_polygon(radius):
    assert body_of(qrm.domains.disk(size=0.3), radius * shapes.ellipsoid((1, 1), 64).points).is_round


def test_sensors_are_evenly_spread_along_the_curve_of_a_coarse_mesh():
    coarse, fine = (qrm.boundary_points(qrm.domains.star(size=size), 64) for size in (0.5, 0.05))
    steps = [np.sort(np.linalg.norm(np.diff(points, axis=0), axis=1)) for points in (coarse, fine)]
    np.testing.assert_allclose(*steps, rtol=0.02)


def test_sensors_bend_second_order_cells_that_were_left_straight():
    body = body_of(skfem.MeshTri2.from_mesh(bare(shapes.star_mesh(0.2))), shapes.star().points)
    assert shapes.star().distance(rim(body.refined(1))).max() < 1e-9
