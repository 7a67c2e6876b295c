"""Trace the processed channels of a Raw back to the signals of its file, from the samples."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from mne.io import BaseRaw
from mne.io.constants import FIFF
from numpy.typing import NDArray

from ..recording import Intervals, Origin
from .access import BLOCK_SAMPLES, Part, read_floats
from .quantization import Floats
from .source_files import Placement
from .unmixing import (
    EXACT_RESIDUAL,
    SMOOTHING_BINS,
    Bins,
    Mixture,
    MixtureModel,
    Spectra,
    passband,
    power_of,
    probe_spectra,
    ratio,
    top_bin,
    window_spectra,
)

#: Seconds in a window. The first suits most filters; the second a band below a few hertz.
WINDOW_SECONDS = (8.0, 32.0)
#: Windows from all over a part, on which the weights are fitted. A short part has shorter ones.
N_PROBES = 16
#: No filter that is used on sleep EEG passes only what lies above this.
MAX_HERTZ = 256.0
#: A fit that leaves this part of the power is taken at once, and one up to the limit if no better
#: is found. Unrelated signals leave nearly all.
GOOD_RESIDUAL, MAX_RESIDUAL = 1e-3, 0.05
#: No choice of bins saves a fit that leaves this much.
HOPELESS_RESIDUAL = 0.6
#: A channel with less than this part of the power of the file's weakest live signal is flat but for
#: a filter's rounding errors. The energy is that of a microvolt, for a file with no live signal.
SILENT_POWER, WEAK_ENERGY = 1e-12, 1e-11
#: Bins in which every window of the part is compared with the file.
N_COMPARED_BINS = 7
#: A window differs from the file if this part of its power is unexplained: an edit of some 0.3 s.
MIN_DIFFERENCE = 0.01
#: The part of a large artifact's power that a filter and a taper may move between five windows.
ARTIFACT_LEAKAGE = 0.05
#: A filter's response cannot be told from fewer live windows.
MIN_LIVE_PROBES = 4
#: Live signals cancel where their sum has less than this part of its usual power.
CANCELLED_POWER = 1e-3


@dataclass(frozen=True)
class _Probes:
    """The file's signals in windows of one length."""

    seconds: float
    #: Seconds from the part's start.
    starts: Floats
    bins: Bins
    signals: Spectra
    #: For each window, the factor that keeps an artifact from outweighing the others.
    scales: Floats
    #: By signal and bin.
    power: Floats

    @cached_property
    def is_mute(self) -> NDArray[np.bool_]:
        """For each signal, whether it is constant in every window."""
        return np.asarray(~self.power.any(axis=1))

    def is_silent(self, channel: Spectra) -> bool:
        """Whether a channel is flat in every window."""
        weakest = self.power.sum(axis=1)[~self.is_mute].min(initial=WEAK_ENERGY)
        return bool(power_of(channel).sum() <= SILENT_POWER * weakest)


@dataclass(frozen=True)
class _Traced:
    probes: _Probes
    band: MixtureModel
    fit: Mixture
    #: The channel's usual power in each of the band's bins.
    usual: Floats


class Tracer:
    """Finds what the channels of one part of a Raw are made of."""

    def __init__(self, raw: BaseRaw, part: Part, placement: Placement) -> None:
        self.placement = placement
        self._raw, self._part, self._source = raw, part, placement.source
        self._position, self._sfreq = placement.position, float(raw.info["sfreq"])
        self._duration = len(part) / self._sfreq
        self._probes: dict[float, _Probes] = {}
        self._traced: dict[int, _Traced | None] = {}
        #: Channels that were processed alike share a band, which makes many channels cheap.
        self._founders: list[_Traced] = []

    @cached_property
    def _readings(self) -> list[Tracer]:
        """The tracer itself, and one for each way in which MNE may have misread slow signals."""
        views = self._source.misread(self._position, self._duration, self._sfreq)
        placements = (Placement(view, self._position) for view in views)
        return [self, *(Tracer(self._raw, self._part, p) for p in placements)]

    def signals_in(self, channel: int) -> list[int]:
        """Return the file's signals that make up a channel in the probes; none if none do."""
        for reading in self._readings:
            reading._fit([channel])
            if traced := reading._traced[channel]:
                return list(np.flatnonzero(traced.fit.weights).tolist())
        return []

    def origins(self, channels: Sequence[int]) -> dict[int, Origin]:
        """Return the origin of those channels that the file explains, compared throughout."""
        found: dict[int, Origin] = {}
        for reading in self._readings:
            left = [at for at in channels if at not in found or found[at].differing]
            for at, origin in reading._origins(left).items():
                found[at] = min(found.get(at, origin), origin, key=_differing_seconds)
        return {at: o for at, o in found.items() if _differing_seconds(o) < self._duration / 2}

    def _origins(self, channels: Sequence[int]) -> dict[int, Origin]:
        self._fit(channels)
        found, groups = {}, defaultdict[MixtureModel, dict[int, _Traced]](dict)
        for at in channels:
            if (dead := self._mostly_dead_signal(at)) is not None:
                found[at] = self._origin(at, {dead: 1.0})
            elif traced := self._traced[at]:
                groups[traced.band][at] = traced
            elif (fractions := self._fractions_if_silent(at)) is not None:
                found[at] = self._origin(at, fractions)
        for group in groups.values():
            for at, (differing, cancelled) in self._compare(group).items():
                origin = self._origin(at, self._fractions(at, group[at]))
                found[at] = replace(origin, differing=differing, cancelled=cancelled)
        return found

    def _origin(self, channel: int, fractions: Mapping[int, float]) -> Origin:
        anode, _ = self._source.named_in(self._raw, channel)
        span = self._part.start / self._sfreq, self._part.stop / self._sfreq
        namesake = anode if anode in fractions else None
        return Origin(*span, self._source.path, self._position, fractions, namesake)

    def _read_raw(self, spans: Mapping[int, tuple[int, int]]) -> dict[int, NDArray[Any]]:
        start, stop = (min(self._part.start + at, self._part.stop) for at in spans[min(spans)])
        return dict(zip(spans, read_floats(self._raw, list(spans), start, stop), strict=True))

    def _probes_of(self, seconds: float) -> _Probes:
        if seconds not in self._probes:
            starts = np.linspace(0, self._duration - seconds, N_PROBES)
            bins = np.arange(min(top_bin(self._sfreq, seconds), round(MAX_HERTZ * seconds)) + 1)
            rates = dict(enumerate(self._source.rates))
            signals = probe_spectra(
                self._source.read, rates, starts + self._position, seconds, bins
            )
            signals *= np.array(self._source.scales)[:, None, None]
            signals[~np.isfinite(signals)] = 0
            energy = power_of(signals).sum(axis=2)
            loudness = ratio(energy, np.quantile(energy, 0.75, axis=1, keepdims=True)).mean(axis=0)
            scales = 1 / np.sqrt(np.maximum(loudness, 1))
            power = np.einsum("spb,p->sb", power_of(signals), scales**2)
            self._probes[seconds] = _Probes(seconds, starts, bins, signals, scales, power)
        return self._probes[seconds]

    @cached_property
    def _window_lengths(self) -> list[float]:
        """The lengths of which the part holds enough that overlap by at most a half."""
        longest = 2.0 ** math.floor(math.log2(max(self._duration, 1e-9) * 2 / (N_PROBES + 1)))
        lengths = sorted({min(seconds, longest) for seconds in WINDOW_SECONDS})
        return [seconds for seconds in lengths if top_bin(self._sfreq, seconds) >= SMOOTHING_BINS]

    def _observe(self, channels: Sequence[int], probes: _Probes) -> Spectra:
        rates = dict.fromkeys(channels, self._sfreq)
        found = probe_spectra(self._read_raw, rates, probes.starts, probes.seconds, probes.bins)
        found[~np.isfinite(found)] = 0
        return found

    def _fit(self, channels: Sequence[int]) -> None:
        left = [at for at in channels if at not in self._traced]
        self._traced |= dict.fromkeys(left)
        for seconds in self._window_lengths:
            if not left:
                return
            probes = self._probes_of(seconds)
            for at, observed in zip(left, self._observe(left, probes), strict=True):
                if not probes.is_silent(observed):
                    self._traced[at] = self._fit_one(at, observed, probes)
            left = [at for at in left if not self._traced[at]]

    def _fit_one(self, channel: int, observed: Spectra, probes: _Probes) -> _Traced | None:
        sides = self._source.named_in(self._raw, channel)
        named = {at for at in sides if at is not None and not probes.is_mute[at]}
        for founder in reversed(self._founders):
            if founder.probes is probes:
                fit = founder.band.fit(observed, named)
                if fit.residual < min(max(GOOD_RESIDUAL, 3 * founder.fit.residual), MAX_RESIDUAL):
                    return _Traced(probes, founder.band, fit, _usual(observed, founder.band))
        power = probes.scales**2 @ power_of(observed)
        pooled = ratio(probes.power, probes.power.sum(axis=1, keepdims=True)).sum(axis=0)
        times = (probes.starts - probes.starts.mean()) / probes.seconds
        best = None
        for reference in [probes.power[list(named)].sum(axis=0)] * bool(named) + [pooled]:
            if (bins := passband(power, reference)).size < 2:
                continue
            band = MixtureModel(probes.signals, times, bins, probes.scales)
            fit = band.fit(observed, named)
            for drops_bins, limit in (
                (False, 1),
                (True, HOPELESS_RESIDUAL),
                (False, HOPELESS_RESIDUAL),
            ):
                # Drift alone can hide a true mixture, so it gets its turn before giving up.
                if EXACT_RESIDUAL < fit.residual < limit:
                    band = band.refined(observed, fit, bins=drops_bins)
                    fit = band.fit(observed, named)
            if fit.residual < (best.fit.residual if best else MAX_RESIDUAL):
                best = _Traced(probes, band, fit, _usual(observed, band))
            if fit.residual < GOOD_RESIDUAL:
                break
        self._founders += [best] if best else []
        return best

    def _fractions(self, channel: int, traced: _Traced) -> dict[int, float]:
        weights = traced.fit.weights
        total = np.abs(weights).sum()
        fractions = {int(at): float(abs(weights[at]) / total) for at in np.flatnonzero(weights)}
        # A dead signal leaves no trace, but a difference with one side missing does: its weights
        # have that side's sign. An interpolated channel's are positive, and it is no longer dead.
        anode, cathode = self._source.named_in(self._raw, channel)
        dead = {1: cathode, -1: anode}.get(round(weights.sum() / total))
        if dead is not None and traced.probes.is_mute[dead]:
            return {at: fraction / 2 for at, fraction in fractions.items()} | {dead: 0.5}
        return fractions

    def _mostly_dead_signal(self, channel: int) -> int | None:
        """Return a channel's namesake if both are flat in nearly all probes."""
        signal, info = self._source.named_in(self._raw, channel)[0], self._raw.info
        is_mixed = info["custom_ref_applied"] or any(p["active"] for p in info["projs"])
        if signal is None or is_mixed or not self._window_lengths:
            return None
        probes = self._probes_of(self._window_lengths[0])
        is_live = probes.signals[signal].any(axis=1)
        if not 0 < is_live.sum() < MIN_LIVE_PROBES:
            return None
        energy = power_of(self._observe([channel], probes)[0]).sum(axis=1)
        return signal if np.median(energy[~is_live]) < CANCELLED_POWER * energy.max() else None

    def _fractions_if_silent(self, channel: int) -> dict[int, float] | None:
        """Explain a flat channel: its signals are dead, or it is the reference of the others."""
        if not self._window_lengths:
            return None
        probes = self._probes_of(self._window_lengths[0])
        named = [at for at in self._source.named_in(self._raw, channel) if at is not None]
        if not probes.is_silent(self._observe([channel], probes)[0]):
            return None
        if named and probes.is_mute[named].all():
            return dict.fromkeys(named, 1 / len(named))
        info = self._raw.info
        is_pair = info["chs"][channel]["coil_type"] == FIFF.FIFFV_COIL_EEG_BIPOLAR
        if is_pair or not info["custom_ref_applied"]:
            return None
        if not named or not self._source.has_label(self._raw.ch_names[channel]):
            return {}  # As add_reference_channels makes it.
        types = self._raw.get_channel_types()
        others = [at for at, kind in enumerate(types) if kind == types[channel] and at != channel]
        for other in others:
            self._fit([other])
            if (traced := self._traced[other]) and traced.fit.weights[named[0]] < 0:
                return {}
        return None

    def _compare(self, group: Mapping[int, _Traced]) -> dict[int, tuple[Intervals, Intervals]]:
        """Return where each channel is not its mixture, and where that cancels."""
        first = next(iter(group.values()))
        band, seconds = first.band, first.probes.seconds
        chosen = np.unique(np.linspace(0, band.bins.size - 1, N_COMPARED_BINS).round().astype(int))
        bins = band.bins[chosen]
        weights = np.array([traced.fit.weights for traced in group.values()])
        used = np.flatnonzero(weights.any(axis=0))
        weights = weights[:, used] * np.array(self._source.scales)[used]
        response = np.array([traced.fit.response[chosen] for traced in group.values()])[:, None]
        per_usual = ratio(1.0, np.array([t.usual[chosen] for t in group.values()]))
        rates = {int(at): self._source.rates[at] for at in used}

        last = self._duration - seconds
        starts = np.append(np.arange(0, last, seconds / 2), last)
        per_window = seconds / 2 * max(sum(rates.values()), len(group) * self._sfreq)
        step = max(round(BLOCK_SAMPLES / per_window), 4)
        measures = np.empty((3, len(group), starts.size))
        for at in range(0, starts.size, step):
            block = starts[at : at + step]
            signals = window_spectra(
                self._source.read, rates, block + self._position, seconds, bins
            )
            signals[~np.isfinite(signals)] = 0
            own = dict.fromkeys(group, self._sfreq)
            observed = window_spectra(self._read_raw, own, block, seconds, bins)
            observed *= band.turns((block - last / 2) / seconds, bins)
            expected = np.tensordot(weights, signals, 1) * response
            parts = np.tensordot(weights**2, power_of(signals), 1) * power_of(response)
            powers = np.array([power_of(observed - expected), power_of(observed), parts])
            # An edit shows in every bin, and the slope of a filter only in those at its edge.
            measures[:, :, at : at + step] = np.median(powers * per_usual[:, None], axis=3)

        found = {}
        starts += self._part.start / self._sfreq
        for (at, traced), miss, power, parts in zip(group.items(), *measures, strict=True):
            nearby = np.convolve(parts, np.ones(5))[2:-2]
            artifacts = np.maximum(nearby - 2 * np.median(nearby), 0)
            allowed = max(MIN_DIFFERENCE, 10 * traced.fit.residual) * (1 + power)
            allowed += ARTIFACT_LEAKAGE * artifacts
            cancelled = (power < CANCELLED_POWER) & (parts > 0.1)
            found[at] = (
                _intervals(starts[miss > allowed], seconds),
                _intervals(starts[cancelled], seconds),
            )
        return found


def _differing_seconds(origin: Origin) -> float:
    return sum(stop - start for start, stop in origin.differing)


def _usual(observed: Spectra, band: MixtureModel) -> Floats:
    """Return a channel's mean power by bin, in the quieter of the windows in which it is live."""
    power = power_of(observed[:, band.bins])
    energy = ratio(power, power.sum(axis=0)).sum(axis=1)
    live = energy > CANCELLED_POWER * np.quantile(energy, 0.9)
    return np.asarray(power[live & (energy <= np.quantile(energy[live], 0.75))].mean(axis=0))


def _intervals(starts: Floats, seconds: float) -> Intervals:
    """Return the time that windows with these rising starts cover."""
    runs = np.split(starts, np.flatnonzero(np.diff(starts) > seconds) + 1) if starts.size else []
    return tuple((float(run[0]), float(run[-1]) + seconds) for run in runs)
