"""Choose the leads to stage: the best EEG, those to fall back on, and the EOG and chin EMG."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice

from ..quality.channel_data import BAD_CHANNEL_SHARE, Channel
from ..quality.decided import Decisions, decisions_for, judge_leads
from ..signals import Picks, Source, open_recording
from ..signals.derivations import Derivation, parse_derivation
from ..signals.labels import plain_words, role_from_label
from ..signals.recording import Recording, Signal, resolve_picks
from .leads import Lead, Wiring, derive, difference, stored, wiring_named

#: Spindles and beta reach 20 Hz. The margin is for record lengths that a header rounds.
MIN_RATE = 49.5
#: A slower "EMG" is an envelope, or has lost the band in which muscle tone shows.
MIN_EMG_RATE = 80.0
#: Leads whose losses differ by less than this fraction count as equally good.
TOLERATED_LOSS = 0.1
#: A fault that so many leads share is the amplifier's, and the rest of a dense cap has it too.
MAX_FALLBACKS = 12
#: The scoring manual's order: central, then frontal for slow waves, then posterior for alpha.
_SITES = (r"c[34]", r"c[z12]|(?:fc|cp)[z1-4]", r"f[z34]|fpz", r"p[z34]", r"o[z12]")
#: The manual's derivations, against the opposite mastoid; then their backups, against the near one.
_STANDARD = [
    Derivation(f"{site}{side}", f"M{1 + (side + near) % 2}")
    for near in (0, 1)
    for site, sides in {"C": (4, 3), "F": (4, 3), "O": (2, 1)}.items()
    for side in sides
]
#: An electrode anywhere in a label, so that labels which are no plain derivation get a rank too.
_ELECTRODE = re.compile(r"(?<![a-z])[a-z]{1,2}(?:z|\d{1,2})")
#: References that leave the active electrode's waves whole.
_QUIET_REFERENCE = re.compile(r"[am][12]|tp(?:9|10)")
_CHIN = re.compile(r"chin|ment|kinn|\bkin\b|queixo|barbilla|подбор|下颌")
#: Nox stores the differences of its chin electrodes 1, 2 and F.
_CHIN_PAIR = re.compile(r"^(?:emg )?[12] [2f]$")
#: A sleep recording's EMG is the chin's unless its label says otherwise.
_UNNAMED_EMG = re.compile(r"(?:(?:pol|emg) ?)+\d?(?: ?(?:emg ?\d|ref))?")
_LEFT_EYE = re.compile(r"e1|loc|left|eog ?[l1]\b|\bl ?eog")


class Montage:
    """A recording, and the EEG leads that it offers in order of preference.

    ``trained_on`` names the leads that a fitted stager knows, which come first. ``as_stored``
    neither derives unasked nor falls back, as stagers saved in version 1 expect. ``whole`` opens
    the channels that were not picked too.
    """

    def __init__(
        self,
        source: Source,
        picks: Picks,
        *,
        decisions: Decisions = None,
        trained_on: Sequence[str] = (),
        as_stored: bool = False,
        whole: bool = False,
    ) -> None:
        self._picked, self._trained_on, self.as_stored = picks is not None, trained_on, as_stored
        self.recording, self._offered = _open(source, picks, whole)
        self.decisions = decisions_for(source, self.recording, decisions)
        self._channels: dict[int, Channel] = {}

    def choose(self, count: int = 1) -> list[Lead]:
        """Return the best lead, or the several that a stager takes at once."""
        if count > 1:
            return [self._judge(wiring) for wiring in self._named(count)]
        ranked = self._ranked()
        # A lead that others can stand in for is kept until it is bad, for the sake of its site.
        tolerated = TOLERATED_LOSS if self.as_stored else BAD_CHANNEL_SHARE
        tried = []
        for wiring in [wiring for wiring in ranked if not self._is_bad(wiring)] or ranked:
            tried.append(self._judge(wiring))
            if tried[-1].loss < tolerated:
                return tried[-1:]
        # Where a fault hits all channels alike, a few seconds should not outweigh the site.
        least = min(lead.loss for lead in tried)
        return [next(lead for lead in tried if lead.loss < least + TOLERATED_LOSS)]

    def fallbacks(self, chosen: Sequence[Lead]) -> Iterator[Lead]:
        """Yield the other leads that could stand in for a single chosen one, the best first."""
        if self.as_stored or len(chosen) > 1:
            return
        others = (
            wiring
            for wiring in self._ranked()
            if wiring != chosen[0].wiring
            and not self._is_bad(wiring)
            and not _QUIET_REFERENCE.fullmatch(_electrodes(wiring.name)[0])
        )
        yield from (
            lead for lead in map(self._judge, islice(others, MAX_FALLBACKS)) if lead.loss < 1
        )

    def eog(self) -> Lead | None:
        """Return a usable EOG: the left eye against a mastoid if that can be had."""
        signals = self.recording.signals
        eyes = self._of_role("eog", MIN_RATE)
        eyes.sort(key=lambda at: not _LEFT_EYE.search(plain_words(signals[at].name)))
        among = eyes + self._of_role("eeg", MIN_RATE) if eyes else []
        derived = [
            derive(signals, among, Derivation(eye, mastoid))
            for eye in ("E1", "E2")
            for mastoid in ("M2", "M1")
        ]
        return self._first_usable(derived + [stored(signals, at) for at in eyes])

    def chin_emg(self) -> Lead | None:
        """Return a usable EMG of the chin."""
        signals = self.recording.signals
        words = {at: plain_words(signals[at].name) for at in self._of_role("emg", MIN_EMG_RATE)}
        chin = [at for at in words if _CHIN.search(words[at]) or _CHIN_PAIR.search(words[at])]
        wirings: list[Wiring | None] = []
        if len(chin) > 1 and not _CHIN_PAIR.search(words[chin[0]]):
            # Each chin electrode may be stored against the EEG's reference, and have its waves.
            name = "-".join(signals[at].name for at in chin[:2])
            wirings.append(difference(signals, chin[0], chin[1], name))
        unnamed = [at for at in words if _UNNAMED_EMG.fullmatch(words[at])]
        return self._first_usable(wirings + [stored(signals, at) for at in chin or unnamed[:1]])

    def _of_role(self, role: str, min_rate: float) -> list[int]:
        return [
            at
            for at, signal in enumerate(self.recording.signals)
            if signal.role == role and signal.sfreq >= min_rate and not self._is_listed_bad(signal)
        ]

    def _first_usable(self, wirings: Iterable[Wiring | None]) -> Lead | None:
        leads = (self._judge(wiring) for wiring in wirings if wiring)
        return next((lead for lead in leads if lead.loss < BAD_CHANNEL_SHARE), None)

    def _judge(self, wiring: Wiring) -> Lead:
        if new := [at for at in wiring.positions if at not in self._channels]:
            judged = judge_leads(self.recording, new, self.decisions)
            self._channels.update(zip(new, judged, strict=True))
        return Lead(wiring, tuple(self._channels[at] for at in wiring.positions))

    def _is_bad(self, wiring: Wiring) -> bool:
        return any(self._is_listed_bad(self.recording.signals[at]) for at in wiring.positions)

    def _is_listed_bad(self, signal: Signal) -> bool:
        """Whether the user's list, or a later decision on the whole channel, calls it bad."""
        choices = [
            row.decision == "bad"
            for row in self.decisions
            if row.decision in ("bad", "good")
            and row.onset is None
            and row.channel in ("", signal.name)
        ]
        return choices[-1] if choices else signal.marked_bad

    def _candidates(self) -> list[Wiring]:
        """Return the picked leads, which need not look like EEG, or else the EEG channels."""
        recording, signals = self.recording, self.recording.signals
        lone = len(signals) == 1 and role_from_label(signals[0].name) is None
        eeg = [w for w in self._offered if self._picked or lone or _first(signals, w).role == "eeg"]
        if not eeg:
            raise ValueError(
                f"{recording.name} has no channel that looks like EEG. If one of "
                f"{[signal.name for signal in signals]} is, name it with picks."
            )
        fast = [wiring for wiring in eeg if _first(signals, wiring).sfreq >= MIN_RATE]
        if not fast:
            raise ValueError(
                f"{eeg[0].name!r} of {recording.name} is sampled at "
                f"{_first(signals, eeg[0]).sfreq:g} Hz. Staging needs EEG at 50 Hz or more."
            )
        return fast

    def _named(self, count: int) -> list[Wiring]:
        candidates = self._candidates()
        if self._picked and len(candidates) == count:
            return candidates
        by_name = {wiring.name: wiring for wiring in candidates}
        signals = self.recording.signals
        known = [by_name.get(name) or wiring_named(signals, name) for name in self._trained_on]
        if not self._picked and known and all(known):
            return [wiring for wiring in known if wiring]
        raise ValueError(
            f"This stager needs {count} channels, always the same ones in the same order. "
            f"Name them with picks; {self.recording.name} offers {list(by_name)}."
        )

    def _ranked(self) -> list[Wiring]:
        candidates = self._candidates()
        if self.as_stored:
            return sorted(candidates, key=lambda w: (w.name not in self._trained_on, _site(w.name)))
        signals = self.recording.signals
        derived = _standard_derivations(signals, candidates)
        if not self._picked:
            derived += filter(None, (wiring_named(signals, name) for name in self._trained_on))
        known = {parse_derivation(name) or name for name in self._trained_on}
        # Beside a stored mastoid, the recorder's own reference is some site on the scalp.
        scalp_reference = any(len(wiring.positions) > 1 for wiring in derived)

        def preference(wiring: Wiring) -> tuple[bool, tuple[bool, int], bool]:
            unnamed = len(_electrodes(wiring.name)) == 1
            is_known = (parse_derivation(wiring.name) or wiring.name) in known
            return not is_known, _site(wiring.name, unnamed and scalp_reference), unnamed

        return sorted(dict.fromkeys(candidates + derived), key=preference)


def available_picks(recording: Recording, wanted: Iterable[str]) -> list[str]:
    """Return those of the names that are channels of a recording, or can be derived from them."""
    names = {signal.name for signal in recording.signals}
    return [name for name in wanted if name in names or wiring_named(recording.signals, name)]


def _open(source: Source, picks: Picks, whole: bool) -> tuple[Recording, list[Wiring]]:
    """Return the recording and its picked leads, or all of its channels."""
    if picks is None:
        recording = open_recording(source)
        return recording, [stored(recording.signals, at) for at in range(len(recording.signals))]
    listed = list(picks) if isinstance(picks, Iterable) and not isinstance(picks, str) else None
    names = getattr(source, "ch_names", ())
    may_derive = any(
        isinstance(pick, str) and pick not in names and ("-" in pick or parse_derivation(pick))
        for pick in listed or [picks]
    )
    if not (whole or may_derive or isinstance(source, Recording)):
        # Opening a Raw looks at every channel, which a dense cap makes slow.
        return _open(open_recording(source, picks=picks if listed is None else listed), None, whole)

    recording = open_recording(source)
    signals = recording.signals
    names, roles = [signal.name for signal in signals], [signal.role for signal in signals]
    wirings = []
    for pick in listed or [picks]:
        if isinstance(pick, str) and pick not in names and (wiring := wiring_named(signals, pick)):
            wirings.append(wiring)
            continue
        try:
            wirings += [stored(signals, at) for at in resolve_picks(pick, names, roles)]
        except ValueError as error:
            wanted = parse_derivation(pick) if isinstance(pick, str) else None
            if wanted and wanted.reference:
                raise ValueError(
                    f"{error} To derive {wanted}, {recording.name} needs {wanted.active} and "
                    f"{wanted.reference} against one reference, at one rate and with known gains."
                ) from None
            raise
    return recording, list(dict.fromkeys(wirings))


def _standard_derivations(signals: Sequence[Signal], candidates: Sequence[Wiring]) -> list[Wiring]:
    """Return the manual's derivations that channels without a quiet reference can be made into."""
    if any(re.fullmatch(r"(?:eeg )?a ?3", plain_words(signal.name)) for signal in signals):
        return []  # A cap numbered A1, A2, A3 and so on, in which C3 is no site either.
    among = [
        wiring.positions[0]
        for wiring in candidates
        if len(wiring.positions) == 1
        and (label := parse_derivation(wiring.name))
        and label.reference not in ("M1", "M2", "M1M2")
    ]
    have = {parse_derivation(wiring.name) for wiring in candidates}
    derived = (derive(signals, among, wanted) for wanted in _STANDARD if wanted not in have)
    return [wiring for wiring in derived if wiring]


def _first(signals: Sequence[Signal], wiring: Wiring) -> Signal:
    return signals[wiring.positions[0]]


def _electrodes(name: str) -> list[str]:
    return _ELECTRODE.findall(name.lower().replace("eeg", " ")) or [""]


def _site(name: str, scalp_reference: bool = False) -> tuple[bool, int]:
    """Return a key by which the better sites and references sort first."""
    active, *references = _electrodes(name)
    site = next((i for i, site in enumerate(_SITES) if re.fullmatch(site, active)), len(_SITES))
    # Close electrodes cancel slow waves. Fpz-Cz is far enough apart to be a standard for sleep.
    is_quiet = not scalp_reference and all(map(_QUIET_REFERENCE.fullmatch, references))
    return site == len(_SITES), site if is_quiet or active == "fpz" else site + len(_SITES)
