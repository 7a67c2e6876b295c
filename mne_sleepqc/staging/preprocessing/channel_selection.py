"""Choose the EEG channels to stage."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from ...quality.channel_data import UNUSABLE_KINDS, Channel
from ...quality.passes import judge_channels
from ...signals.labels import role_from_label
from ...signals.recording import Codes, Recording, Signal

#: Spindles and beta reach 20 Hz. The margin is for record lengths that a header rounds.
MIN_RATE = 49.5
#: A channel that has lost less than this fraction is kept, without judging the others.
TOLERATED_LOSS = 0.1
#: The scoring manual's order: central, then frontal for slow waves, then posterior for alpha.
_SITES = (r"c[34]", r"c[z12]|[fc][cp][z1-4]", r"f[z34]|fpz", r"p[z34]", r"o[z12]")
_ELECTRODE = re.compile(r"(?<![a-z])[a-z]{1,2}(?:z|\d{1,2})")
#: References that leave the active electrode's waves whole.
_QUIET_REFERENCE = re.compile(r"[am][12]|tp(?:9|10)")


@dataclass(frozen=True)
class Lead:
    """A chosen signal, by its position in the recording, and its faults."""

    position: int
    channel: Channel

    @property
    def loss(self) -> float:
        """The fraction of the signal that is unusable."""
        channel = self.channel
        if channel.minimum == channel.maximum:
            return 1.0
        return channel.share(*UNUSABLE_KINDS) + channel.n_missing / channel.n_samples


class _OneSignal(Recording):
    """One signal of a recording, taken as EEG, so that the others need not be judged."""

    def __init__(self, whole: Recording, position: int) -> None:
        self.name, self.path, self.edf = whole.name, whole.path, whole.edf
        self.duration, self.gaps, self.start = whole.duration, whole.gaps, whole.start
        self.signals = (replace(whole.signals[position], role="eeg"),)
        self._whole, self._position = whole, position

    def read(self, spans: Mapping[int, tuple[int, int]]) -> dict[int, Codes]:
        return {
            at: self._whole.read({self._position: span})[self._position]
            for at, span in spans.items()
        }


def choose_leads(
    recording: Recording, count: int, *, picked: bool, trained_on: Sequence[str] = ()
) -> list[Lead]:
    """Return the leads to stage.

    ``picked`` says that the user chose the recording's signals, which then need not look like EEG.
    ``trained_on`` names the channels that a fitted stager knows, which come first.
    """
    signals = recording.signals
    names = [signal.name for signal in signals]
    positions = _candidates(recording, picked)
    if count > 1:
        if not picked and trained_on and set(trained_on) <= {names[at] for at in positions}:
            positions = [names.index(name) for name in trained_on]
        elif not picked or len(positions) != count:
            raise ValueError(
                f"This stager needs {count} channels, always the same ones in the same order. "
                f"Name them with picks; {recording.name} offers {[names[at] for at in positions]}."
            )
        return [_judge(recording, position) for position in positions]

    positions.sort(key=lambda at: _preference(signals[at], trained_on))
    unmarked = [at for at in positions if not signals[at].marked_bad]
    tried = []
    for position in unmarked or positions:
        tried.append(_judge(recording, position))
        if tried[-1].loss < TOLERATED_LOSS:
            return tried[-1:]
    # Where a fault hits all channels alike, a few seconds should not outweigh the site.
    least = min(lead.loss for lead in tried)
    return [next(lead for lead in tried if lead.loss < least + TOLERATED_LOSS)]


def _judge(recording: Recording, position: int) -> Lead:
    return Lead(position, judge_channels(_OneSignal(recording, position))[0])


def _candidates(recording: Recording, picked: bool) -> list[int]:
    signals = recording.signals
    lone = len(signals) == 1 and role_from_label(signals[0].name) is None
    eeg = [at for at, signal in enumerate(signals) if picked or lone or signal.role == "eeg"]
    if not eeg:
        raise ValueError(
            f"{recording.name} has no channel that looks like EEG. If one of "
            f"{[signal.name for signal in signals]} is, name it with picks."
        )
    fast = [at for at in eeg if signals[at].sfreq >= MIN_RATE]
    if not fast:
        raise ValueError(
            f"{signals[eeg[0]].name!r} of {recording.name} is sampled at "
            f"{signals[eeg[0]].sfreq:g} Hz. Staging needs EEG at 50 Hz or more."
        )
    return fast


def _preference(signal: Signal, trained_on: Sequence[str]) -> tuple[bool, bool, int]:
    active, *references = _ELECTRODE.findall(signal.name.lower().replace("eeg", " ")) or [""]
    site = next((i for i, site in enumerate(_SITES) if re.fullmatch(site, active)), len(_SITES))
    # Close electrodes cancel slow waves. Fpz-Cz is far enough apart to be a standard for sleep.
    cancels = active != "fpz" and not all(map(_QUIET_REFERENCE.fullmatch, references))
    return signal.name not in trained_on, site == len(_SITES), site + len(_SITES) * cancels
