"""Solve a result's problem again. A result keeps no factorisations alive, and a few questions need them."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from ...base.errors import InputError, collected_warnings
from ...base.progress import Progress
from ...base.validation import Array
from ...linalg.threads import one_thread
from ...meshing.regions import Tile
from ...methods.spans import SpannedMethod
from ...models.corrected.model import CorrectedModel
from ...models.corrected.outcome import MEMBERS, error_draws, state_deviation
from ...models.corrected.posterior import Inference
from ...models.forecast.outlook import ErrorDraws
from ...models.reconstruction import Reconstruction
from ...planning.record import Record
from ...planning.setup import CorrectedSetup, Setup
from ...problem.linearisation import linearisation_of
from ...problem.scaling import START
from ..planner import plan


class Replay:
    """Each part is solved once, when it is first needed."""

    def __init__(self, found: Reconstruction) -> None:
        self.found = found

    @cached_property
    def pieces(self) -> list[tuple[Tile, "Replay"]]:
        origin = self.found.origin
        return [(tile, Replay(found)) for tile, found in origin.pieces] if origin else []

    @cached_property
    def inference(self) -> Inference:
        with one_thread(), collected_warnings(silent=True):
            return CorrectedModel(*self._corrected(), Progress()).first

    def planned(self, *held: str) -> tuple[Setup, Record]:
        """The model, the window and the settings that are `held` stay as they were chosen."""
        found = self.found
        origin = found.origin
        if origin is None or origin.body is None:
            raise InputError("A saved result holds no record, which this needs. Reconstruct again.")
        chosen = {name: found.settings[name] for name in ("model", "window", *held)}
        if start := found.estimates.get(START):
            chosen["window"] += found.start - (start.guess or 0.0)
        settings = replace(origin.settings, **chosen)
        about = linearisation_of(origin.operator, settings.walls, origin.data, settings.background)
        setup, record, _ = plan(replace(origin.body, linearisation=about), origin.data, settings)
        return setup, record

    def deviation(self, probes: sparse.csr_array, s: Array, members: int = MEMBERS) -> Array:
        """Return the standard deviation of u at scaled times in the window, shape (p, k)."""
        if self.pieces:
            deviation = np.zeros((probes.shape[0], len(s)))
            for is_own, piece, own_probes in self._by_piece(probes):
                deviation[is_own] = piece.deviation(own_probes, s, members)
            return deviation
        if "spans" in self.found.sizes:
            with collected_warnings(silent=True):
                return self._spanned.state_deviation(self._on(self._spanned.setup, probes), s, members)
        posterior = self.inference.posterior
        return state_deviation(posterior, self._on(posterior.setup, probes), s, members)

    def error_draws(self, probes: sparse.csr_array) -> ErrorDraws:
        """Return those at the points that `probes` reads."""
        if not self.pieces:
            posterior = self.inference.posterior
            return error_draws(posterior, self._on(posterior.setup, probes))
        parts = [(is_own, piece.error_draws(own_probes)) for is_own, piece, own_probes in self._by_piece(probes)]
        return ErrorDraws.of_pieces(parts)

    def _by_piece(self, probes: sparse.csr_array) -> list[tuple[Array, "Replay", sparse.csr_array]]:
        """Return which points each piece speaks for, and its own probes for those."""
        points = self.found.frame.physical(probes @ self.found.space.points)
        owned = [(tile.holds(points), piece) for tile, piece in self.pieces]
        return [(own, piece, piece.found.probes(points[own], "nan")[0]) for own, piece in owned if own.any()]

    def _on(self, setup: Setup, probes: sparse.csr_array) -> sparse.csr_array:
        """A mesh that was refined locally may come out otherwise this time."""
        if self.found.given_cells is None:
            return probes
        return sparse.csr_array(probes @ setup.space.probes(self.found.space.points)[0])

    @cached_property
    def _spanned(self) -> SpannedMethod:
        with one_thread(), collected_warnings(silent=True):
            setup, record = self._corrected()
            return SpannedMethod(setup, record.data, record, Progress(), 0.0)

    def _corrected(self) -> tuple[CorrectedSetup, Record]:
        # A mesh that was refined locally can only be found again as it was the first time.
        setup, record = self.planned(*(["refine", "element"] if self.found.given_cells is None else []))
        assert isinstance(setup, CorrectedSetup)
        return setup, record
