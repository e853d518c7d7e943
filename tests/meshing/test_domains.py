import numpy as np
import pytest
from helpers import measure

import fem_qrm as qrm
from fem_qrm import domains
from fem_qrm.elements.families.lagrange import P2
from fem_qrm.elements.space import Space
from fem_qrm.meshing import simplices
from fem_qrm.meshing.refine import refined, unrefined


@pytest.mark.parametrize(
    ("make", "exact"),
    [
        (lambda **options: domains.disk(2.0, centre=(1e6, 0), **options), 4 * np.pi),
        (lambda **options: domains.ellipse(2, 1, **options), 2 * np.pi),
        (lambda **options: domains.annulus(0.5, 1, **options), 0.75 * np.pi),
        (domains.star, 1.02 * np.pi),
        (domains.ball, 4 / 3 * np.pi),
    ],
)
def test_curved_domains_have_their_measure(make, exact):
    assert measure(make()) == pytest.approx(exact, rel=0.02)
    assert Space(make(curved=True), P2).cells.dx.sum() == pytest.approx(exact, rel=1e-4)


def test_sides_are_tagged():
    box = domains.box((0, 0, 0), (1, 2, 3), size=0.5)
    assert measure(box) == pytest.approx(6)
    assert (box.p[2, box.facets[:, box.boundaries["top"]]] == 3).all()
    ring = domains.annulus(0.5, 1)
    np.testing.assert_allclose(np.hypot(*ring.p[:, ring.facets[:, ring.boundaries["inner"]]]), 0.5)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: domains.disk(size=1e-7), "limit"),
        (lambda: domains.annulus(2, 1), "less than"),
        (lambda: domains.star(np.cos), "positive radii"),
    ],
)
def test_impossible_domains_are_refused(make, message):
    with pytest.raises(qrm.InputError, match=message):
        make()


@pytest.mark.parametrize("make", [domains.disk, domains.ball])
def test_a_refinement_can_be_undone(make):
    mesh = make(size=0.5)
    back = unrefined(refined(mesh, 2), 2)
    np.testing.assert_array_equal(back.p, mesh.p)
    np.testing.assert_array_equal(back.t, np.sort(mesh.t, axis=0))


@pytest.mark.parametrize("mesh", [domains.interval(), domains.star(), domains.ball(size=0.4)])
def test_edges_and_facets_are_numbered_as_scikit_fem_numbers_them(mesh):
    cells = np.random.default_rng(0).permutation(mesh.t.T)
    ours = simplices.make_mesh(mesh.p.T, cells)
    theirs = type(ours)(ours.p, ours.t)
    simplices.edges(ours)
    for table in ["facets", "t2f", "f2t"] + ["edges", "t2e"] * (mesh.dim() == 3):
        np.testing.assert_array_equal(getattr(ours, table), getattr(theirs, table))
