"""The errors of the observations: which kinds a record shows, how large they are, and their covariance."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ....base.validation import Array
from ....planning.bins import BinnedWindow
from ....planning.record import Record
from ....problem.noise import Noise, noise_level, peak
from .. import tuning
from ..forward_map.linear_model import LinearModel
from .variances import Component

# A level that the record shows to be zero is this share of the signal, since its logarithm is what is sought.
_TINY = 1e-7
_ROUNDING = 1e-16


@dataclass(frozen=True)
class Term:
    """One kind of error: scale_i * kernel[bin_i, bin_j] * scale_j, within a group or `shared` by all.

    A kernel of None stands for errors that are independent between observations.
    """

    scale: Array
    kernel: Array | None = None
    shared: bool = False


class ErrorModel:
    """All the kinds of error that the observations may have. `variances` holds the sizes of those that they do.

    An error that grows with the signal is scaled by the `predicted` record. Scaled by the readings, a large one
    would explain any of them.

    Attributes
    ----------
    size, flux_size : of the signal, each judged from the other if no sensor sees it
    is_suspect : which observations hold the record's suspect sensor
    value_noise, flux_noise : the white noise, as stated or as the samples' roughness shows it
    """

    def __init__(
        self, model: LinearModel, record: Record, predicted: Record, gradients: Sequence[Array] = (), zero: float = 0.0
    ) -> None:
        """`gradients` are those of the predicted values along each axis, and gains scale what is above `zero`."""
        setup = model.setup
        window = setup.window
        stated = setup.settings.noise
        self._observations = observations = model.observations
        self._window = window
        self._whitened: tuple[dict[str, float], sparse.csr_array] | None = None
        self._known = model.known(record.background)
        seen = max(peak(record.value), peak(record.flux) / setup.likely_flux(tuning.FLUX_FREEDOM**2))
        # Readings that stand still may be those of an f that cancels the known inputs.
        sizes = seen, peak(self._known[observations.is_value])
        self.size = next((size for size in sizes if size > _ROUNDING * abs(record.background)), 1.0)
        self.flux_size = max(peak(record.flux), setup.likely_flux(self.size) / tuning.FLUX_FREEDOM)
        self.resolution = record.resolution
        self.value_noise, self.flux_noise = setup.noise(record)
        self._memories = _memories(window, stated)
        self.terms = self._terms(record, predicted)
        # Differences in time give the white noise only if there are many of them.
        samples = (~np.isnan(record.value)).sum(axis=1)
        self.has_few_samples = np.median(samples[samples > 0] if samples.any() else 0) < tuning.MANY_SAMPLES
        self._required = self._white_noise(stated)
        if model.unknowns.histories and stated.offset is None:
            # A history may go far from the first readings, and a sensor's scale is no surer to be right there.
            self.terms["zero"] = self.terms["offset"]
            self._required["zero"] = ((tuning.CALIBRATION * self.size) ** 2, 0.0)
        self.is_suspect = (
            np.zeros(len(observations), dtype=bool)
            if record.suspect is None
            else observations.of_sensor(record.suspect)
        )
        if self.is_suspect.any():
            self._admit_fault()
        # An unknown history takes in any gain that the sensors share, and the evidence would favour a smaller history.
        self._optional = ["gain"] if stated.gain is None and not model.unknowns.histories else []
        self._stated_position = stated.position
        self._doubts = self._admit_doubts(model, predicted, gradients, zero)
        for names, level in (
            (["offset"], stated.offset),
            (["shared"], stated.shared),
            (list(self._memories), stated.correlated),
        ):
            if level is None:
                self._optional += names
            elif level:
                self._required[names[len(names) // 2]] = (level**2, 0.0)
        if model.unknowns.histories and stated.correlated is None:
            self._admit_lasting_rounding()
        self.variances = {name: variance for name, (variance, _) in self._required.items()}
        # A shared error is rough in time. Unbounded, it would stand in for a source that all sensors see alike.
        common = np.ma.masked_invalid(record.value).mean(axis=0).filled(np.nan)[None]
        times = setup.times[window.columns]
        self._largest_shared = max(2 * noise_level(times, common, relative=0.0).additive, _TINY * self.size)

    def _terms(self, record: Record, predicted: Record) -> dict[str, Term]:
        observations = self._observations
        window = self._window
        value = observations.is_value.astype(float)
        each = observations.sensors**-0.5
        signal = observations.means(predicted)
        relative = observations.relative(predicted)
        # The responses to f and to the known inputs each have their own error, even where they cancel.
        known = self._known
        floor = model_error(
            np.abs(known) + np.abs(signal - known), np.where(observations.is_value, self.size, self.flux_size)
        )
        flux_variance = self.flux_noise.additive**2 * observations.additive + self.flux_noise.relative**2 * relative
        steady = np.ones((window.n_modes,) * 2)
        return {
            "model": Term(np.sqrt(floor + observations.sampling_variance(record))),
            "value": Term(value * np.sqrt(observations.additive)),
            "relative": Term(value * np.sqrt(relative)),
            "flux": Term((1 - value) * np.sqrt(flux_variance)),
            "calibration": Term(signal * each, steady),
            "gain": Term(signal * each, steady),
            "offset": Term(value * each, steady),
            "shared": Term(value, _mean_kernel(window, 0.0), shared=True),
            **{name: Term(value * each, _mean_kernel(window, memory)) for name, memory in self._memories.items()},
        }

    def _admit_lasting_rounding(self) -> None:
        """Rounding that no noise stirs hides a slow change, however many samples there are."""
        lasting = self.resolution**2 / 12 - self.value_noise.additive**2
        if lasting > 0:
            names = list(self._memories)
            self.terms["rounding"] = self.terms[names[len(names) // 2]]
            self._required["rounding"] = (lasting, 0.0)

    def _admit_doubts(
        self, model: LinearModel, predicted: Record, gradients: Sequence[Array], zero: float
    ) -> dict[str, list[str]]:
        """Add the stated errors of the sensors' gains and positions. Returns the names of the terms for each."""
        observations = self._observations
        setup = model.setup
        stated = setup.settings.noise
        doubts: dict[str, list[str]] = {}
        each = observations.sensors**-0.5
        steady = np.ones((self._window.n_modes,) * 2)
        if stated.gain:
            self.terms["gain"] = Term((observations.means(predicted) - zero * observations.is_value) * each, steady)
            self._required["gain"] = (stated.gain**2, 0.0)
            doubts["gain"] = ["gain"]
        if stated.position:
            doubts["position"] = []
            for axis, slopes in enumerate(gradients):
                name = f"position {axis}"
                self.terms[name] = Term(observations.means(predicted.with_samples(slopes, 0 * slopes)) * each, steady)
                self._required[name] = ((stated.position / setup.body.frame.length) ** 2, 0.0)
                doubts["position"].append(name)
        return doubts

    def doubt_columns(self) -> dict[str, Array]:
        """Return for each stated doubt X, shape (p, c), such that its error is X @ (standard normal)."""
        group = self._observations.group
        members = group[:, None] == np.arange(group.max() + 1)
        return {
            doubt: np.hstack(
                [members * self.variances[name] ** 0.5 * self.terms[name].scale[:, None] for name in names]
            )
            for doubt, names in self._doubts.items()
        }

    def _doubt_variance(self, *doubts: str) -> Array:
        """Return what some stated doubts add to the variance of each observation."""
        names = [name for doubt in doubts for name in self._doubts.get(doubt, [])]
        variances = (self._required[name][0] * self.terms[name].scale ** 2 for name in names)
        return sum(variances, np.zeros(len(self._observations)))

    def _admit_fault(self) -> None:
        """Give the suspect sensor errors of its own, which may be as large as the signal."""
        window = self._window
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
        additive = self.value_noise.additive
        relative = self.value_noise.relative
        log_std = tuning.MEASURED_LOG_STD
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

    @property
    def found(self) -> list[str]:
        """The kinds of error that nothing but the fit called for."""
        return [name for name in self.variances if name not in self._required]

    @property
    def correlated_kinds(self) -> list[str]:
        """The kinds of correlated noise, one for each memory."""
        return list(self._memories)

    def resembles(self, other: "ErrorModel") -> bool:
        """Tell whether two models have the same kinds of error, of about the same variances."""
        mine, theirs = (
            sum(size * model.terms[name].scale ** 2 for name, size in model.variances.items())
            for model in (self, other)
        )
        change = float(np.sqrt(np.mean(np.log(mine / theirs) ** 2)))
        return self.variances.keys() == other.variances.keys() and change < tuning.MEASURED_LOG_STD

    def components(self, chosen: Array, is_f_located: bool) -> dict[str, Component]:
        """Return the terms that the covariance of some observations must have."""
        components = {name: Component(self._shape(name, chosen), *prior) for name, prior in self._required.items()}
        if self.has_few_samples and not is_f_located:
            # Large multiplicative noise would show where f is, and so be preferred to it.
            components["relative"] = replace(components["relative"], log_std=0.0)
        return components

    def candidates(self, chosen: Array) -> dict[str, Component]:
        """Return the terms that it may have."""
        return {name: self._candidate(name, chosen) for name in self._optional}

    def _candidate(self, name: str, chosen: Array) -> Component:
        usual = tuning.USUAL_ERROR * (1 if name == "gain" else self.size)
        largest = {"gain": tuning.LARGEST_GAIN, "shared": self._largest_shared}.get(name, np.inf)
        return Component(self._shape(name, chosen), min(usual, largest) ** 2, tuning.GUESSED_LOG_STD, largest**2)

    def expected_variance(self) -> Array:
        """Return the variances from white noise, stated errors and the model's floors alone, shape (p,)."""
        names = ("model", "calibration", "value", "relative", "flux")
        trusted = self.variances if self.has_few_samples else {name: self._required[name][0] for name in names}
        variance = sum(trusted[name] * self.terms[name].scale ** 2 for name in names)
        for name in self._memories.keys() & self._required.keys():
            term = self.terms[name]
            assert term.kernel is not None
            variance += self._required[name][0] * term.scale**2 * term.kernel.diagonal()[self._observations.bin]
        return np.asarray(variance + self._doubt_variance(*self._doubts))

    def whitening(self) -> sparse.csr_array:
        """Return the matrix that turns the errors within each group into independent ones of unit variance."""
        if self._whitened is None or self._whitened[0] != self.variances:
            self._whitened = dict(self.variances), self._whitening()
        return self._whitened[1]

    def _whitening(self) -> sparse.csr_array:
        observations = self._observations
        # Groups are padded to all the bins, so that they can be factorised together.
        groups = observations.group.max() + 1
        bins = observations.bin.max() + 1
        covariance = np.zeros((groups, bins, bins))
        diagonal = np.ones((groups, bins))
        diagonal[observations.group, observations.bin] = 0
        for name, variance in self.variances.items():
            term = self.terms[name]
            scale = np.zeros((groups, bins))
            scale[observations.group, observations.bin] = term.scale
            if term.kernel is None:
                diagonal += variance * scale**2
            elif not term.shared:
                covariance += variance * scale[:, :, None] * term.kernel[:bins, :bins] * scale[:, None]
        # Rounding must not make it indefinite, however far the errors that persist outweigh the others.
        covariance[:, np.arange(bins), np.arange(bins)] *= 1 + 1e-11
        covariance[:, np.arange(bins), np.arange(bins)] += diagonal
        inverse = np.linalg.inv(np.linalg.cholesky(covariance))
        padded = sparse.bsr_array((np.tril(inverse), np.arange(groups), np.arange(groups + 1))).tocsr()
        kept = observations.group * bins + observations.bin
        whitening = sparse.csr_array(padded[kept][:, kept])
        whitening.eliminate_zeros()
        return whitening

    def shared_columns(self) -> Array:
        """Return X, shape (p, c), such that the error that all sensors share is X @ (standard normal)."""
        term = self.terms["shared"]
        if "shared" not in self.variances or term.kernel is None:
            return np.zeros((len(self._observations), 0))
        return np.asarray(term.scale[:, None] * np.sqrt(self.variances["shared"] * term.kernel)[self._observations.bin])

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
        if self._stated_position and self._observations.is_value.any():
            observations = self._observations
            of_one_sensor = observations.sensors * self._doubt_variance("position")
            mean = np.average(of_one_sensor, weights=observations.is_value / observations.additive)
            report |= {"position": self._stated_position, "from_position": float(np.sqrt(mean))}
        return report | ({"resolution": self.resolution} if self.resolution else {})

    def _shape(self, name: str, chosen: Array) -> Array:
        term = self.terms[name]
        observations = self._observations
        scale = term.scale[chosen]
        if term.kernel is None:
            return scale**2
        linked = term.shared | (observations.group[chosen, None] == observations.group[chosen])
        return np.asarray(
            linked * np.outer(scale, scale) * term.kernel[np.ix_(observations.bin[chosen], observations.bin[chosen])]
        )


def model_error(signal: Array, largest: Array) -> Array:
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
    # A few dozen samples stand for a bin of thousands, and a few if the bins are as many as a history needs.
    each = 40 if window.pace is None else 1 + 600 // window.n_modes
    by_bin = np.split(np.arange(len(window.s)), np.flatnonzero(np.diff(window.bins)) + 1)
    picked = np.concatenate([members[:: 1 + len(members) // each] for members in by_bin])
    mean = window.bins[picked] == np.arange(window.n_modes)[:, None]
    mean = mean / np.maximum(mean.sum(axis=1, keepdims=True), 1)
    return np.asarray(mean @ np.exp(-np.abs(window.s[picked, None] - window.s[picked]) / memory) @ mean.T)
