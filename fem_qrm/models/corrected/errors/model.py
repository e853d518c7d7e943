"""The errors of the rows: which kinds a record shows, how large they are, and their covariance."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ....base.validation import Array
from ....planning.bins import BinnedWindow
from ....planning.record import Record
from ....planning.setup import CorrectedSetup
from ....problem.noise import Noise, noise_level
from .. import tuning
from .observations import Observations, Sizes
from .variances import Part, VarianceFit


@dataclass(frozen=True)
class Term:
    """One kind of error: scale_i * kernel[span_i, span_j] * scale_j, within a channel or `shared` by all.

    A kernel of None stands for errors that are independent from row to row.
    """

    scale: Array
    kernel: Array | None = None
    shared: bool = False


class ErrorModel:
    """All the kinds of error that the rows may have. `variances` holds the sizes of those that they do."""

    def __init__(
        self, setup: CorrectedSetup, rows: Observations, record: Record, readings: Array, sizes: Sizes
    ) -> None:
        self._rows = rows
        self._size = sizes.value
        value, each = rows.is_value.astype(float), rows.sensors**-0.5
        window, stated = setup.window, setup.settings.noise
        noise, flux_noise = setup.noise(record)
        self.flux_noise = flux_noise
        steady = np.ones((window.n_modes,) * 2)
        signal = np.where(rows.is_value, sizes.value, sizes.flux)
        flux_variance = flux_noise.additive**2 * rows.additive + flux_noise.relative**2 * rows.relative
        self.terms = {
            "model": Term(np.hypot(tuning.RELATIVE_FLOOR * readings, tuning.PEAK_FLOOR * signal)),
            "value": Term(value * np.sqrt(rows.additive)),
            "relative": Term(value * np.sqrt(rows.relative)),
            "flux": Term((1 - value) * np.sqrt(flux_variance)),
            "calibration": Term(readings * each, steady),
            "gain": Term(readings * each, steady),
            "offset": Term(value * each, steady),
            "shared": Term(value, _mean_kernel(window, 0.0), shared=True),
        }
        self.memories = _memories(window, stated)
        for name, memory in self.memories.items():
            self.terms[name] = Term(value * each, _mean_kernel(window, memory))
        # Differences in time give the white noise well only if there are many of them.
        few = np.median((~np.isnan(record.value)).sum(axis=1)) < tuning.MANY_SAMPLES
        self._few_samples = few
        latitude = tuning.LOOSE if few else tuning.FIRM
        additive = (
            noise.additive if len(window.s) > 3 or stated.value is not None else tuning.GUESSED_NOISE * sizes.value
        )
        # A shared error is rough in time. Unbounded, it would stand in for a source that all sensors see alike.
        common = np.ma.masked_invalid(record.value).mean(axis=0).filled(np.nan)[None]
        self._largest_shared = max(2 * noise_level(window.s, common, relative=0.0).additive, 1e-7 * sizes.value)
        self.resolution = record.resolution
        self._required = {
            "model": (1.0, 0.0),
            "calibration": (tuning.CALIBRATION**2, 0.0),
            "value": (
                max(additive, 1e-7 * sizes.value, self.resolution / 12**0.5) ** 2,
                latitude * (stated.value is None),
            ),
            "relative": (max(noise.relative, 1e-7) ** 2, latitude * (stated.relative is None)),
            "flux": (1.0, latitude),
        }
        self._optional = ["gain"]
        for names, level in (
            (["offset"], stated.offset),
            (["shared"], stated.shared),
            (list(self.memories), stated.correlated),
        ):
            if level is None:
                self._optional += names
            elif level:
                self._required[names[len(names) // 2]] = (level**2, 0.0)
        self.variances = {name: variance for name, (variance, _) in self._required.items()}
        self.input_scale = 1.0

    @property
    def found(self) -> list[str]:
        """The kinds of error that nothing but the fit called for."""
        return [name for name in self.variances if name not in self._required]

    @property
    def is_strained(self) -> bool:
        """Whether the gains are at their limit and still not enough, as when errors stand in for a wrong model."""
        return self.variances.get("gain", 0.0) >= tuning.LARGEST_GAIN**2 and len(set(self.found) - {"shared"}) > 1

    def fit(self, residual: Array, chosen: Array, source: Part, inputs: Array) -> float:
        """Set `variances` from the rows `chosen`, whose covariance from f and from the input is given.

        A kind of error is added only if the record shows it clearly, so ideal data pay nothing.
        Returns the variance of `source`.
        """
        parts = {name: Part(self._shape(name, chosen), *entry) for name, entry in self._required.items()}
        parts["source"] = source
        if inputs.any():
            parts["inputs"] = Part(inputs, 1.0, tuning.INPUT_LATITUDE)
        candidates = {name: self._shape(name, chosen) for name in self._optional}
        # The source's size is found first, since a search that starts far off may mistake it for an error.
        fit = VarianceFit(
            residual[chosen], parts, {"source": VarianceFit.best_scale(residual[chosen], parts, "source")}
        )
        while candidates:
            suggestions = {name: fit.suggestion(shape) for name, shape in candidates.items()}
            ranked = sorted(suggestions, key=lambda name: -suggestions[name][0])
            trials = [
                VarianceFit(
                    residual[chosen],
                    fit.parts | {name: self._trial(name, candidates[name])},
                    fit.variances | {name: suggestions[name][1]},
                )
                for name in ranked[: tuning.RIVALS]
                if suggestions[name][0] > tuning.WORTH_TRYING
            ]
            best = min(trials, key=lambda trial: trial.cost, default=fit)
            if fit.cost - best.cost < tuning.CLEAR_EVIDENCE:
                break
            fit = best
            candidates = {name: shape for name, shape in candidates.items() if name not in fit.parts}
        self.variances = {name: variance for name, variance in fit.variances.items() if name in self.terms}
        self.input_scale = float(np.sqrt(fit.variances.get("inputs", 1.0)))
        return fit.variances["source"]

    def _trial(self, name: str, shape: Array) -> Part:
        """Return a further kind of error, which is expected to be a few percent of the signal."""
        if name == "gain":
            # A gain is applied to the readings themselves, so a large one would explain any record.
            return Part(shape, tuning.USUAL_ERROR**2, tuning.ERROR_LATITUDE, tuning.LARGEST_GAIN**2)
        largest = self._largest_shared**2 if name == "shared" else np.inf
        return Part(shape, min((tuning.USUAL_ERROR * self._size) ** 2, largest), tuning.ERROR_LATITUDE, largest)

    def expected_variance(self) -> Array:
        """Return each row's variance from white noise and the model's floors alone, shape (p,)."""
        names = ("model", "calibration", "value", "relative", "flux")
        trusted = self.variances if self._few_samples else {name: self._required[name][0] for name in names}
        return np.asarray(sum(trusted[name] * self.terms[name].scale ** 2 for name in names))

    def whitening(self) -> sparse.csr_array:
        """Return the matrix that turns the errors within each channel into independent ones of unit variance."""
        rows = self._rows
        # Channels are padded to all the spans, so that they can be factorised together.
        channels, spans = len(rows.blocks), rows.span.max() + 1
        covariance = np.zeros((channels, spans, spans))
        diagonal = np.ones((channels, spans))
        diagonal[rows.channel, rows.span] = 0
        for name, variance in self.variances.items():
            term, scale = self.terms[name], np.zeros((channels, spans))
            scale[rows.channel, rows.span] = term.scale
            if term.kernel is None:
                diagonal += variance * scale**2
            elif not term.shared:
                covariance += variance * scale[:, :, None] * term.kernel[:spans, :spans] * scale[:, None]
        covariance[:, np.arange(spans), np.arange(spans)] += diagonal
        inverse = np.linalg.inv(np.linalg.cholesky(covariance))
        padded = sparse.bsr_array((np.tril(inverse), np.arange(channels), np.arange(channels + 1))).tocsr()
        kept = rows.channel * spans + rows.span
        whitening = sparse.csr_array(padded[kept][:, kept])
        whitening.eliminate_zeros()
        return whitening

    def shared_columns(self) -> Array:
        """Return X, shape (p, c), such that the error that all sensors share is X @ (standard normal)."""
        term = self.terms["shared"]
        if "shared" not in self.variances or term.kernel is None:
            return np.zeros((len(self._rows), 0))
        return np.asarray(term.scale[:, None] * np.sqrt(self.variances["shared"] * term.kernel)[self._rows.span])

    def report(self) -> dict[str, float]:
        """Return the standard deviations found for the value, with the memory of correlated noise scaled."""
        report: dict[str, float] = {
            name: float(np.sqrt(self.variances[name]))
            for name in ("value", "relative", "offset", "gain", "shared")
            if name in self.variances
        }
        if correlated := {name: self.variances[name] for name in self.memories if name in self.variances}:
            report["correlated"] = float(np.sqrt(sum(correlated.values())))
            report["correlation_time"] = self.memories[max(correlated, key=correlated.__getitem__)]
        return report | ({"resolution": self.resolution} if self.resolution else {})

    def _shape(self, name: str, chosen: Array) -> Array:
        term, rows = self.terms[name], self._rows
        scale = term.scale[chosen]
        if term.kernel is None:
            return scale**2
        linked = term.shared | (rows.channel[chosen, None] == rows.channel[chosen])
        return np.asarray(linked * np.outer(scale, scale) * term.kernel[np.ix_(rows.span[chosen], rows.span[chosen])])


def _memories(window: BinnedWindow, stated: Noise) -> dict[str, float]:
    """Return the scaled correlation times to try, from two samples to half the window."""
    if stated.correlation_time is not None:
        return {"correlated": stated.correlation_time / window.length}
    if len(window.s) < 4:
        return {"correlated": 1.0}
    shortest = min(2 * np.median(np.diff(window.s)), 0.1)
    return {f"correlated {number}": float(memory) for number, memory in enumerate(np.geomspace(shortest, 0.5, 3))}


def _mean_kernel(window: BinnedWindow, memory: float) -> Array:
    """Return the covariance of the bins' means of a process with correlation exp(-|t - t'| / memory)."""
    counts = np.maximum(np.bincount(window.bins, minlength=window.n_modes), 1)
    if not memory:
        return np.diag(1 / counts)
    # A few dozen samples stand for a bin of thousands.
    by_bin = np.split(np.arange(len(window.s)), np.flatnonzero(np.diff(window.bins)) + 1)
    picked = np.concatenate([members[:: 1 + len(members) // 40] for members in by_bin])
    mean = window.bins[picked] == np.arange(window.n_modes)[:, None]
    mean = mean / np.maximum(mean.sum(axis=1, keepdims=True), 1)
    return np.asarray(mean @ np.exp(-np.abs(window.s[picked, None] - window.s[picked]) / memory) @ mean.T)
