"""Write this folder's meshes. Needs Gmsh's Python module: pip install gmsh."""

from pathlib import Path

import gmsh

shapes = gmsh.model.occ


def name(dim, entities, label):
    gmsh.model.addPhysicalGroup(dim, [abs(tag) for _, tag in entities], name=label)


def bracket():
    """An L-shaped plate in metres: a steel arm joined to an aluminium one."""
    arms = [(2, shapes.addRectangle(0, 0, 0, 0.16, 0.08)), (2, shapes.addRectangle(0, 0.08, 0, 0.08, 0.08))]
    both, (steel, aluminium) = shapes.fragment(arms[:1], arms[1:])
    shapes.synchronize()
    name(2, steel, "steel")
    name(2, aluminium, "aluminium")
    name(1, gmsh.model.getBoundary(both), "edge")
    return 0.008


def pond():
    """An elliptic pond with an island, in map coordinates."""
    east, north = 512_000, 5_403_000
    water, island = shapes.addDisk(east, north, 0, 160, 125), shapes.addDisk(east + 85, north + 20, 0, 30, 30)
    surface, _ = shapes.cut([(2, water)], [(2, island)])
    shapes.synchronize()
    name(2, surface, "water")
    inner, outer = sorted(gmsh.model.getBoundary(surface, oriented=False), key=lambda curve: shapes.getMass(*curve))
    name(1, [inner], "island")
    name(1, [outer], "shore")
    return 13.0


def pellet():
    """A cylinder, 20 mm wide and 20 mm high."""
    body = [(3, shapes.addCylinder(0, 0, 0, 0, 0, 0.02, 0.01))]
    shapes.synchronize()
    name(3, body, "pellet")
    name(2, gmsh.model.getBoundary(body), "surface")
    return 0.003


if __name__ == "__main__":
    for draw in (bracket, pond, pellet):
        gmsh.initialize()
        gmsh.option.setNumber("General.Terminal", 0)
        size = draw()
        gmsh.option.setNumber("Mesh.MeshSizeMin", size)
        gmsh.option.setNumber("Mesh.MeshSizeMax", size)
        gmsh.model.mesh.generate(3)
        gmsh.write(str(Path(__file__).with_name(f"{draw.__name__}.msh")))
        gmsh.finalize()
