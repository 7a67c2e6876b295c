"""A Raw's marks as masks by epoch or by sample, and as a hypnogram that YASA respects."""

from __future__ import annotations

import math
import os
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from .core.errors import type_name
from .core.kinds import UNCLEAN_KINDS
from .quality.clean_epochs import EPOCH_SECONDS, check_epoch_duration, marked_epochs
from .quality.core.intervals import Spans
from .scoring.readers.dispatch import on_recording
from .scoring.stages import YASA_CODES, StageSeries
from .signals.recording import Picks, resolve_picks

if TYPE_CHECKING:
    from mne.io import BaseRaw

#: YASA asks only that a slow wave's peaks be in an included stage, and by default lets the wave
#: begin 1.5 s before its trough. Half a second more covers the filters that come before.
YASA_PAD_SECONDS = 2.0


def epoch_mask(
    raw: BaseRaw,
    duration: float = EPOCH_SECONDS,
    *,
    picks: Picks = None,
    pad: float = 0,
    min_fraction: float = 0,
) -> NDArray[np.bool_]:
    """Tell which epochs of which channels are marked.

    MNE drops an epoch for all channels when one of them is marked. This mask keeps the others.
    It reads the Raw's annotations and bad channels, not its samples, so call `mark` first.

    Parameters
    ----------
    raw : mne.io.Raw
        The recording. It may be cropped, concatenated or without a date.
    duration : float, default 30
        Seconds in an epoch. The epochs are those of `mne.make_fixed_length_epochs`: they follow
        one another from the first sample, and a shorter rest is left out.
    picks : str, int, slice, list or None, default None
        Channel names, positions or types, in the order of the columns. None takes all channels.
        Bad channels are never left out.
    pad : float, default 0
        Seconds by which to widen each mark on both sides, as for a filter's ringing.
    min_fraction : float, default 0
        An epoch is marked if the marks cover more than this fraction of it. At 0 any contact
        counts, as in MNE, also a join of two Raws inside the epoch.

    Returns
    -------
    ndarray of bool, shape (n_epochs, n_channels)
        True for the marks of `mark` and any annotation that starts with ``BAD``, where it names
        this channel or none, and throughout a channel in ``info["bads"]``. Rescaling and mains
        do not count.

    See Also
    --------
    sample_mask : The same for each sample of one channel.

    Examples
    --------
    >>> import mne_sleepqc
    >>> raw = mne_sleepqc.simulate_night(120, seed=1).to_raw()
    >>> _ = raw.set_annotations(None).annotations.append(40, 2, "BAD_overflow", [raw.ch_names[:1]])
    >>> mne_sleepqc.epoch_mask(raw, picks=[0, 1]).astype(int)
    array([[0, 0],
           [1, 0],
           [0, 0],
           [0, 0]])
    """
    _check_raw(raw)
    check_epoch_duration(duration)
    if not 0 <= min_fraction < 1:
        raise ValueError(f"min_fraction is {min_fraction}. Give at least 0 and less than 1.")
    sfreq = raw.info["sfreq"]
    length = round(duration * sfreq)
    if not length:
        raise ValueError(f"duration is {duration} s, less than one sample at {sfreq:g} Hz.")
    starts = np.arange(0, raw.n_times - length + 1, duration * sfreq).astype(np.int64)
    epochs = np.column_stack([starts, starts + length]) / sfreq
    names = [raw.ch_names[at] for at in resolve_picks(picks, raw.ch_names, raw.get_channel_types())]
    mask = np.ones((len(epochs), len(names)), dtype=bool)
    for column, (name, spans) in enumerate(zip(names, _marks(raw, names, pad), strict=True)):
        if name not in raw.info["bads"]:
            mask[:, column] = marked_epochs(epochs, spans, min_fraction)
    return mask


def sample_mask(raw: BaseRaw, channel: str | int, *, pad: float = 0) -> NDArray[np.bool_]:
    """Tell which samples of one channel are marked.

    Parameters
    ----------
    raw : mne.io.Raw
        The recording, after `mark`. It may be cropped, concatenated or without a date.
    channel : str or int
        The channel's name or position.
    pad : float, default 0
        Seconds by which to widen each mark on both sides, as for a filter's ringing.

    Returns
    -------
    ndarray of bool, shape (n_times,)
        True for the same marks as in `epoch_mask`, and throughout a bad channel. A mark's ends
        are rounded to the nearest sample, but one that has a duration covers at least one.

    Examples
    --------
    >>> import mne_sleepqc
    >>> raw = mne_sleepqc.simulate_night(120, seed=1).to_raw()
    >>> _ = raw.set_annotations(None).annotations.append(40, 2, "BAD_movement")
    >>> marked = mne_sleepqc.sample_mask(raw, raw.ch_names[0], pad=0.5)
    >>> float(marked.sum() / raw.info["sfreq"])
    3.0
    """
    _check_raw(raw)
    if isinstance(channel, str) and channel not in raw.ch_names:
        raise ValueError(f"The Raw has no channel {channel!r}. Use one of {raw.ch_names}.")
    if not isinstance(channel, str | int | np.integer):
        raise TypeError(f"channel takes one name or position, not {channel!r}.")
    name = raw.ch_names[resolve_picks([channel], raw.ch_names, raw.get_channel_types())[0]]
    (spans,) = _marks(raw, [name], pad)
    mask = np.full(raw.n_times, name in raw.info["bads"])
    spans = spans[spans[:, 1] > np.maximum(spans[:, 0], 0)] * raw.info["sfreq"]
    spans = spans[spans[:, 0] < raw.n_times].clip(0, raw.n_times)
    for start, stop in np.rint(spans).astype(np.int64).tolist():
        mask[min(start, raw.n_times - 1) : max(stop, start + 1)] = True
    return mask


def sample_hypnogram(
    raw: BaseRaw,
    hypnogram: StageSeries | str | os.PathLike[str],
    channel: str | int | Sequence[str | int],
    *,
    pad: float = YASA_PAD_SECONDS,
) -> NDArray[np.int8]:
    """Return the stage of each sample in YASA's integers, with a channel's marks as artifact.

    YASA ignores annotations. Pass this as ``hypno`` to ``yasa.spindles_detect``,
    ``yasa.sw_detect``, ``yasa.rem_detect`` or ``yasa.bandpower``, and they skip marked signal.

    Parameters
    ----------
    raw : mne.io.Raw
        The recording, after `mark`, at the rate and length at which YASA will get it.
    hypnogram : Hypnogram, yasa.Hypnogram or path-like
        The stages, or a scoring file. They are aligned to ``raw``.
    channel : str, int or list of them
        The channel whose marks count, by name or position. With several, as for YASA's
        multi-channel detection, time that is marked on any of them is artifact.
    pad : float, default 2
        Seconds by which to widen each mark on both sides. YASA tests only an event's peaks
        against the hypnogram; the default keeps the whole of a slow wave off the mark.

    Returns
    -------
    ndarray of int, shape (n_times,)
        0 for W, 1 to 3 for N1 to N3, 4 for REM, -2 for unscored time, and -1 for ``ART`` epochs
        and wherever `sample_mask` is True.

    Examples
    --------
    >>> import mne_sleepqc
    >>> night = mne_sleepqc.simulate_night(600, seed=1)
    >>> raw = mne_sleepqc.mark(night.to_raw())
    >>> hypno = mne_sleepqc.sample_hypnogram(raw, night.hypnogram, "EEG C4-M1")
    >>> hypno.shape == raw.times.shape
    True
    """
    _check_raw(raw)
    several = isinstance(channel, Iterable) and not isinstance(channel, str)
    channels: list[Any] = list(channel) if several else [channel]  # type: ignore[arg-type]
    if not channels:
        raise ValueError(f"channel is empty. Name one or more of {raw.ch_names}.")
    stages = on_recording(hypnogram, raw)
    edges = np.column_stack([stages.onsets, stages.onsets + stages.epoch_duration])
    samples = np.rint(edges * raw.info["sfreq"]).clip(0, raw.n_times).astype(np.int64)
    codes = np.full(raw.n_times, YASA_CODES["UNS"], dtype=np.int8)
    for (start, stop), stage in zip(samples.tolist(), stages.stages, strict=True):
        codes[start:stop] = YASA_CODES[stage]
    for one in channels:
        codes[sample_mask(raw, one, pad=pad)] = YASA_CODES["ART"]
    return codes


def _check_raw(raw: object) -> None:
    from mne.io import BaseRaw

    if not isinstance(raw, BaseRaw):
        raise TypeError(
            f"A mask needs an MNE Raw, not {type_name(raw)}. Read a file with mne.io.read_raw and "
            "pass it through mne_sleepqc.mark first."
        )


def _marks(raw: BaseRaw, names: Sequence[str], pad: float) -> list[Spans]:
    """Return each channel's marks, in seconds from the Raw's first sample."""
    if not 0 <= pad < math.inf:
        raise ValueError(f"pad is {pad}. Give 0 or a positive number of seconds.")
    annotations = raw.annotations
    onsets = annotations.onset - raw.first_time
    spans = np.column_stack([onsets - pad, onsets + np.nan_to_num(annotations.duration) + pad])
    rows: defaultdict[str | None, list[int]] = defaultdict(list)
    for row, (text, named) in enumerate(
        zip(annotations.description.tolist(), annotations.ch_names, strict=True)
    ):
        # Some formats lose the channel of our marks; but a scorer's "movement" has none either.
        is_ours = text in UNCLEAN_KINDS and (bool(named) or text in ("overflow", "grounded"))
        if is_ours or text.lower().startswith("bad"):
            for name in named or [None]:
                rows[name].append(row)
    return [spans[rows[name] + rows[None]] for name in names]
