"""The public outcome of a forward check."""

import os
from typing import TYPE_CHECKING, BinaryIO

from ..diagnosis.forward_check import Comparison

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Check(Comparison):
    """How well a recovered state, run forward, reproduces the record. Print it for a verdict.

    Attributes
    ----------
    quantity : str
        What is compared: "value", or "flux" if only flux sensors can test f.
    misfit, noise : float
        Root mean squares of predicted less measured, and of the noise, over that of the signal.
    allowance : float
        The misfit that the model's own error may add.
    times : ndarray, shape (k,)
    measured, predicted : ndarray, shape (m, k)
        NaN for sensors that cannot test f.
    """

    def plot(self, path: str | os.PathLike[str] | BinaryIO | None = None) -> "Figure":
        """Draw measured and predicted records, and the misfit beside the noise over time.

        Parameters
        ----------
        path : path, optional
            As for `Result.plot`.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from ..plots.curves import plot_check

        return plot_check(self, path)
