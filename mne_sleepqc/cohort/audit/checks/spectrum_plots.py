"""A channel's spectrum beside the cohort's."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from ....viz.cohort.plots import Curve, Plot
from ..measures.spectrum import frequencies
from ..summary import ChannelSummary, NightSummary
from .cohort import MIN_AGREEING, channels_by_key


def usual_levels(
    nights: Sequence[NightSummary], microvolts: Callable[[ChannelSummary], float | None]
) -> dict[str, list[float]]:
    """Return the median spectrum of each derivation, as far up as most nights have one."""
    usual = {}
    for key, members in channels_by_key(nights).items():
        spectra = [
            np.add(channel.spectrum.levels, 20 * np.log10(scale))
            for _, channel in members
            if channel.spectrum and (scale := microvolts(channel))
        ]
        if len(spectra) > MIN_AGREEING:
            length = sorted(map(len, spectra))[len(spectra) // 2]
            usual[key] = np.median([s[:length] for s in spectra if len(s) >= length], 0).tolist()
    return usual


def spectrum_plot(
    channel: ChannelSummary,
    microvolts: float | None,
    usual: Mapping[str, list[float]],
    mark: float | None = None,
) -> Plot | None:
    """Return the plot of a channel's spectrum, at so many microvolts per code."""
    if not channel.spectrum:
        return None
    spectra = {channel.name: np.add(channel.spectrum.levels, 20 * np.log10(microvolts or 1))}
    if microvolts and channel.key in usual:
        spectra["Cohort's median"] = np.array(usual[channel.key])
    curves = [Curve(name, frequencies(len(y)).tolist(), y.tolist()) for name, y in spectra.items()]
    unit = "µV²/Hz" if microvolts else "code²/Hz"
    return Plot(curves, "Frequency (Hz)", f"Power (dB {unit})", mark, is_spectrum=True)
