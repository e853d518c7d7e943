"""Meshes of simple shapes, made without a mesher. The boundary of each is tagged ``"boundary"``.

A mesh of a round shape remembers its curve or surface, and the package refines it towards that.
"""

from .blocks import box, interval, layers, rectangle
from .rounded import annulus, ball, disk, ellipse, star

__all__ = ["annulus", "ball", "box", "disk", "ellipse", "interval", "layers", "rectangle", "star"]
