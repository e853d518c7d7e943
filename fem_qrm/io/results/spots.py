"""Spots as JSON holds them."""

from typing import Any

import numpy as np

from ...models.estimates import Quantity, Spot

_QUANTITIES = ("position", "peak", "widths", "amount")


def plain_spot(spot: Spot) -> dict[str, Any]:
    quantities = {name: getattr(spot, name) for name in _QUANTITIES}
    return {
        name: {"value": np.asarray(entry.value).tolist(), "std": np.asarray(entry.std).tolist()}
        for name, entry in quantities.items()
    } | {"resolution": spot.peak.resolution, "axes": spot.axes.tolist()}


def restored_spot(plain: dict[str, Any], dim: int) -> Spot:
    def number(name: str, resolution: float | None = None) -> Quantity:
        return Quantity(float(plain[name]["value"]), float(plain[name]["std"]), resolution=resolution)

    def vector(name: str) -> Quantity:
        value, std = (np.array(plain[name][key], dtype=float).reshape(dim) for key in ("value", "std"))
        return Quantity(value, std)

    return Spot(
        position=vector("position"),
        peak=number("peak", plain["resolution"]),
        widths=vector("widths"),
        amount=number("amount"),
        axes=np.array(plain["axes"], dtype=float).reshape(dim, dim),
    )
