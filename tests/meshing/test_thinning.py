import numpy as np
import pytest
from helpers import measure

import fem_qrm as qrm
from fem_qrm.meshing.body import Body
from fem_qrm.meshing.intake.build import as_mesh
from fem_qrm.meshing.thinning import thinned


def test_holes_and_interfaces_are_kept():
    ring = as_mesh(qrm.domains.annulus(size=0.012).with_subdomains({"east": lambda x: x[0] > 0.2}))
    fine = Body.of(ring, qrm.Operator(A={"east": 5, "default": 1}))
    coarse = thinned(fine, 0.06).mesh
    assert coarse.nvertices < ring.nvertices / 3
    assert len(coarse.boundary_facets()) == len(ring.boundary_facets())
    assert measure(coarse) == pytest.approx(measure(fine.mesh))
    assert measure(coarse, coarse.subdomains["east"]) == pytest.approx(measure(fine.mesh, ring.subdomains["east"]))


def test_a_coefficient_that_needs_the_fine_mesh_keeps_it():
    assert thinned(Body.of(qrm.domains.disk(size=0.02), qrm.Operator(A="2 + sin(60*x)")), 0.1) is None


@pytest.mark.slow
def test_the_answer_is_on_the_given_mesh_and_as_good(disk):
    mesh = qrm.domains.disk(size=0.0095)
    result = qrm.reconstruct(mesh, disk.operator, disk.data)
    direct = qrm.reconstruct(mesh, disk.operator, disk.data, element="p1", space="reduced")
    assert result.mesh.nvertices == mesh.nvertices
    assert 0 < np.abs(result.initial() - direct.initial()).max() < 0.015
