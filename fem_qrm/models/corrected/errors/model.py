"""The errors of the rows: which kinds a record shows, how large they are, and their covariance."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ....base.validation import Array
from ....linalg.dense import gram, product
from ....planning.bins import BinnedWindow
from ....planning.record import Record
from ....problem.noise import Noise, noise_level, peak
from .. import tuning
from ..forward_map.observations import Observations, input_samples
from .open_flux import FluxHistories
from .variances import Component, VarianceModel, forward_selection

# A level that the record shows to be zero is this share of the signal, since its logarithm is what is sought.
_TINY = 1e-7
_ROUNDING = 1e-16


@dataclass(frozen=True)
class Term:
    """One kind of error: scale_i * kernel[span_i, span_j] * scale_j, within a channel or `shared` by all.

    A kernel of None stands for errors that are independent from row to row.
    """

    scale: Array
    kernel: Array | None = None
    shared: bool = False


class ErrorModel:
    """All the kinds of error that the rows may have. `variances` holds the sizes of those that they do.

    An error that grows with the signal is scaled by the `predicted` record. Scaled by the readings, a large one
    would explain any of them.

    Attributes
    ----------
    size, flux_size : of the signal, each judged from the other if no sensor sees it
    is_suspect : which rows hold the record's suspect sensor
    inputs : what the flux sensors say of the input, given their noise
    """

    def __init__(self, rows: Observations, record: Record, predicted: Record) -> None:
        setup = rows.layout.setup
        window, stated = setup.window, setup.settings.noise
        self._rows = rows
        self._known = rows.of_histories(rows.response.without_source(record.background))
        seen = max(peak(record.value), peak(record.flux) / setup.likely_flux(tuning.FLUX_FREEDOM**2))
        # Readings that stand still may be those of an f that cancels the known inputs.
        sizes = seen, peak(self._known[rows.is_value])
        self.size = next((size for size in sizes if size > _ROUNDING * abs(record.background)), 1.0)
        self.flux_size = max(peak(record.flux), setup.likely_flux(self.size) / tuning.FLUX_FREEDOM)
        self.resolution = record.resolution
        self._noise, self.flux_noise = setup.noise(record)
        self._memories = _memories(window, stated)
        self.terms = self._terms(record, predicted)
        self.inputs = self._inputs(record, predicted)
        self.input_scale = 1.0
        # Differences in time give the white noise only if there are many of them.
        samples = (~np.isnan(record.value)).sum(axis=1)
        self.has_few_samples = np.median(samples[samples > 0] if samples.any() else 0) < tuning.MANY_SAMPLES
        self._required = self._white_noise(stated)
        self.is_suspect = np.zeros(len(rows), dtype=bool) if record.suspect is None else rows.of_sensor(record.suspect)
        if self.is_suspect.any():
            self._admit_fault()
        self._optional = ["gain"]
        for names, level in (
            (["offset"], stated.offset),
            (["shared"], stated.shared),
            (list(self._memories), stated.correlated),
        ):
            if level is None:
                self._optional += names
            elif level:
                self._required[names[len(names) // 2]] = (level**2, 0.0)
        self.variances = {name: variance for name, (variance, _) in self._required.items()}
        # A shared error is rough in time. Unbounded, it would stand in for a source that all sensors see alike.
        common = np.ma.masked_invalid(record.value).mean(axis=0).filled(np.nan)[None]
        self._largest_shared = max(2 * noise_level(window.s, common, relative=0.0).additive, _TINY * self.size)

    def _terms(self, record: Record, predicted: Record) -> dict[str, Term]:
        rows, window = self._rows, self._rows.layout.setup.window
        value, each = rows.is_value.astype(float), rows.sensors**-0.5
        signal, relative = rows.means(predicted), rows.relative(predicted)
        # The responses to f and to the known inputs each have their own error, even where they cancel.
        known = self._known
        floor = _floor(np.abs(known) + np.abs(signal - known), np.where(rows.is_value, self.size, self.flux_size))
        flux_variance = self.flux_noise.additive**2 * rows.additive + self.flux_noise.relative**2 * relative
        steady = np.ones((window.n_modes,) * 2)
        return {
            "model": Term(np.sqrt(floor + rows.sampling_variance(record))),
            "value": Term(value * np.sqrt(rows.additive)),
            "relative": Term(value * np.sqrt(relative)),
            "flux": Term((1 - value) * np.sqrt(flux_variance)),
            "calibration": Term(signal * each, steady),
            "gain": Term(signal * each, steady),
            "offset": Term(value * each, steady),
            "shared": Term(value, _mean_kernel(window, 0.0), shared=True),
            **{name: Term(value * each, _mean_kernel(window, memory)) for name, memory in self._memories.items()},
        }

    def _admit_fault(self) -> None:
        """Give the suspect sensor errors of its own, which may be as large as the signal."""
        window = self._rows.layout.setup.window
        middles = np.bincount(window.bins, window.s, window.n_modes) / np.bincount(
            window.bins, None, window.n_modes
        ).clip(1)
        turns = window.warp(middles)
        kernels = {
            "drift": 1 + np.outer(middles, middles),
            "fault": np.exp(-(((turns[:, None] - turns) / tuning.FAULT_MEMORY) ** 2) / 2),
        }
        for name, kernel in kernels.items():
            self.terms[name] = Term(self.is_suspect.astype(float), kernel)
            self._required[name] = ((tuning.FAINT_SHARE * self.size) ** 2, tuning.GUESSED_LOG_STD)

    def _white_noise(self, stated: Noise) -> dict[str, tuple[float, float]]:
        """Return the median and the width of the prior for each variance that every record has."""
        additive, relative, log_std = self._noise.additive, self._noise.relative, tuning.MEASURED_LOG_STD
        if self.has_few_samples:
            additive = tuning.USUAL_ERROR * self.size if stated.value is None else stated.value
            relative = tuning.USUAL_ERROR if stated.relative is None else stated.relative
            log_std = tuning.GUESSED_LOG_STD
        additive = max(additive, _TINY * self.size, self.resolution / 12**0.5)
        return {
            "model": (1.0, 0.0),
            "calibration": (tuning.CALIBRATION**2, 0.0),
            "value": (additive**2, log_std * (stated.value is None)),
            "relative": (max(relative, _TINY) ** 2, log_std * (stated.relative is None)),
            "flux": (1.0, log_std),
        }

    def _inputs(self, record: Record, predicted: Record) -> FluxHistories:
        response, layout = self._rows.response, self._rows.layout
        rows, equation, walls = layout.open_flux, response.equation, response.equation.system.walls
        measured, exchange = (
            input_samples(record, equation),
            (rows.channels.averaging @ equation.exchange)[rows.channel],
        )
        variance = _floor(rows.means(input_samples(predicted, equation)), self.flux_size + exchange * self.size)
        variance += rows.sampling_variance(measured)
        for share, noise, signal in ((1, self.flux_noise, predicted.flux), (exchange, self._noise, predicted.value)):
            variance += share**2 * (noise.additive**2 * rows.additive + noise.relative**2 * rows.relative(signal))
        readings = rows.means(measured)
        largest = self.flux_size + walls.exchange[~walls.known].max(initial=0.0) * self.size
        sizes = np.full(layout.flux_loads.shape[1], tuning.FLUX_FREEDOM * largest)
        for knot, block in enumerate(rows.blocks):
            sizes[knot] = peak(readings[block]) + np.sqrt(variance[block].max(initial=0.0)) or largest
        return FluxHistories(layout.setup, response.basis, rows, readings, variance, sizes)

    @property
    def found(self) -> list[str]:
        """The kinds of error that nothing but the fit called for."""
        return [name for name in self.variances if name not in self._required]

    @property
    def wanderings(self) -> list[str]:
        """The kinds of correlated noise, one for each memory."""
        return list(self._memories)

    def resembles(self, other: "ErrorModel") -> bool:
        """Tell whether two models have the same kinds of error, and give the typical row about the same variance."""
        mine, theirs = (
            sum(size * model.terms[name].scale ** 2 for name, size in model.variances.items())
            for model in (self, other)
        )
        change = float(np.sqrt(np.mean(np.log(mine / theirs) ** 2)))
        return self.variances.keys() == other.variances.keys() and change < tuning.MEASURED_LOG_STD

    def fit(self, residual: Array, source_covariance: Array, knows_source: bool) -> None:
        """Set `variances` by the evidence of some rows, given the covariance of f up to a factor.

        A kind of error is added only if the record shows it clearly, so ideal data pay nothing. `knows_source` says
        that the covariance shows where the source is.
        """
        chosen, components, candidates = self.components(residual, source_covariance, knows_source)
        model = forward_selection(VarianceModel(residual[chosen], components, {}).maximised(), candidates)
        self.variances = {name: variance for name, variance in model.variances.items() if name in self.terms}
        self.input_scale = float(np.sqrt(model.variances.get("inputs", 1.0)))

    def components(
        self, residual: Array, source_covariance: Array, knows_source: bool
    ) -> tuple[Array, dict[str, Component], dict[str, Component]]:
        """Return which rows stand for all, the terms that their covariance has, and those that it may have."""
        chosen = self._representative_rows(residual)
        to_source = self._rows.to_source[chosen]
        to_input = (self._rows.to_flux[chosen].swapaxes(0, 1) @ self.inputs.roots).swapaxes(1, 2)
        components = {name: Component(self._shape(name, chosen), *prior) for name, prior in self._required.items()}
        if self.has_few_samples and not knows_source:
            # Large multiplicative noise would show where it is, and so be preferred to a source.
            components["relative"] = replace(components["relative"], log_std=0.0)
        components["source"] = Component(product(product(to_source, source_covariance), to_source.T), 1.0)
        if to_input.size:
            # Unbounded, noise in the input would explain any record.
            shape = gram(to_input.reshape(-1, len(chosen)))
            components["inputs"] = Component(shape, 1.0, tuning.INPUT_LOG_STD, tuning.LARGEST_INPUT_SCALE**2)
        return chosen, components, {name: self._candidate(name, chosen) for name in self._optional}

    def _representative_rows(self, residual: Array) -> Array:
        """Return all the rows of a few channels, from the strongest signal to the weakest."""
        channel = self._rows.channel
        ranked = np.argsort(-np.bincount(channel, residual**2), kind="stable")
        count = min(len(ranked), round(tuning.NOISE_ROWS * len(ranked) / len(channel)))
        picked = ranked[np.linspace(0, len(ranked) - 1, count).round().astype(int)]
        return np.flatnonzero(np.isin(channel, picked) | self.is_suspect)

    def _candidate(self, name: str, chosen: Array) -> Component:
        usual = tuning.USUAL_ERROR * (1 if name == "gain" else self.size)
        largest = {"gain": tuning.LARGEST_GAIN, "shared": self._largest_shared}.get(name, np.inf)
        return Component(self._shape(name, chosen), min(usual, largest) ** 2, tuning.GUESSED_LOG_STD, largest**2)

    def expected_variance(self) -> Array:
        """Return each row's variance from white noise, stated wandering and the model's floors alone, shape (p,)."""
        names = ("model", "calibration", "value", "relative", "flux")
        trusted = self.variances if self.has_few_samples else {name: self._required[name][0] for name in names}
        variance = sum(trusted[name] * self.terms[name].scale ** 2 for name in names)
        for name in self._memories.keys() & self._required.keys():
            term = self.terms[name]
            assert term.kernel is not None
            variance += self._required[name][0] * term.scale**2 * term.kernel.diagonal()[self._rows.span]
        return np.asarray(variance)

    def whitening(self) -> sparse.csr_array:
        """Return the matrix that turns the errors within each channel into independent ones of unit variance."""
        rows = self._rows
        # Channels are padded to all the spans, so that they can be factorised together.
        channels, spans = rows.channel.max() + 1, rows.span.max() + 1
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
        # Rounding must not make it indefinite, however far the errors that persist outweigh the others.
        covariance[:, np.arange(spans), np.arange(spans)] *= 1 + 1e-11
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
        if correlated := {name: self.variances[name] for name in self._memories if name in self.variances}:
            report["correlated"] = float(np.sqrt(sum(correlated.values())))
            report["correlation_time"] = self._memories[max(correlated, key=correlated.__getitem__)]
        return report | ({"resolution": self.resolution} if self.resolution else {})

    def _shape(self, name: str, chosen: Array) -> Array:
        term, rows = self.terms[name], self._rows
        scale = term.scale[chosen]
        if term.kernel is None:
            return scale**2
        linked = term.shared | (rows.channel[chosen, None] == rows.channel[chosen])
        return np.asarray(linked * np.outer(scale, scale) * term.kernel[np.ix_(rows.span[chosen], rows.span[chosen])])


def _floor(signal: Array, largest: Array) -> Array:
    """Return the variance that stands for the model's own error."""
    return np.asarray((tuning.RELATIVE_FLOOR * signal) ** 2 + (tuning.PEAK_FLOOR * largest) ** 2)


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
