"""A recorder with the faults that Schlögl et al. (1999) found, which notes what it spoils."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from ..core.kinds import Kind
from ..quality.channel_data import Rail, Segment
from ..quality.core.intervals import merge, runs
from .physiology import Trace

#: Faults less than this far apart count as one, as in a report.
MERGE_SECONDS = 0.1
#: How far a diffuse rail drifts either way, and the SD of the noise added after it, in codes.
RAIL_DRIFT = 15.0
RAIL_NOISE = 3.0


@dataclass
class SimulatedLead:
    """One channel on its way through the recorder."""

    name: str
    ch_type: str
    unit: str
    #: Units per code.
    gain: float
    sfreq: int
    codes: NDArray[np.int16]
    low: Rail | None = None
    high: Rail | None = None
    step: float = 1.0
    missing_codes: tuple[int, ...] = ()
    _faulty: dict[Kind, NDArray[np.bool_]] = field(default_factory=dict)

    @classmethod
    def convert(
        cls, name: str, ch_type: str, unit: str, gain: float, sfreq: int, trace: Trace
    ) -> SimulatedLead:
        """Digitise a trace without fault."""
        return cls(name, ch_type, unit, gain, sfreq, np.rint(trace / gain).astype(np.int16))

    @property
    def segments(self) -> tuple[Segment, ...]:
        """The faults so far, by onset."""
        within = np.ceil(MERGE_SECONDS * self.sfreq) - 1
        found = [
            Segment(kind, start / self.sfreq, (stop - start) / self.sfreq)
            for kind, mask in self._faulty.items()
            for start, stop in merge(runs(mask), within).tolist()
        ]
        return tuple(sorted(found, key=lambda segment: segment.onset))

    def _mask(self, kind: Kind) -> NDArray[np.bool_]:
        return self._faulty.setdefault(kind, np.zeros(self.codes.size, dtype=bool))

    def _note_rails(
        self, below: NDArray[np.bool_], above: NDArray[np.bool_], diffuse: bool
    ) -> None:
        self._mask("overflow")[below | above] = True
        if below.any():
            limit = int(self.codes[below].max())
            self.low = Rail(limit, diffuse, limit * self.gain)
        if above.any():
            limit = int(self.codes[above].min())
            self.high = Rail(limit, diffuse, limit * self.gain)

    def clip(self, low: int, high: int) -> None:
        """Saturate the converter."""
        self.codes = np.clip(self.codes, low, high)
        self._note_rails(self.codes == low, self.codes == high, diffuse=False)

    def clip_diffusely(self, level: int, rng: np.random.Generator) -> None:
        """Saturate an amplifier whose threshold drifts, ahead of a noisy stage."""
        threshold = level + RAIL_DRIFT * np.sin(np.arange(self.codes.size) / self.sfreq / 7)
        below, above = self.codes <= -threshold, self.codes >= threshold
        clipped = np.clip(self.codes, -threshold, threshold)
        self.codes = np.rint(rng.normal(clipped, RAIL_NOISE)).astype(np.int16)
        self._note_rails(below, above, diffuse=True)

    def rescale(self, step: float) -> None:
        """Convert more coarsely, then multiply the codes by ``step`` and round them again."""
        # The dither stands for the fraction of a code that the first conversion dropped.
        dither = np.arange(self.codes.size) * (np.sqrt(5) - 1) / 2 % 1 - 0.5
        self.codes = np.rint(np.rint((self.codes + dither) / step) * step).astype(np.int16)
        self.step = step
        self._mask("rescaling")[:] = True

    def skip_code(self, code: int) -> None:
        """Give one code's samples to its neighbour."""
        self.codes[self.codes == code] = code + 1
        self.missing_codes += (code,)

    def hold(self, kind: Kind, code: int, start: int, stop: int) -> None:
        """Replace the seconds from ``start`` to ``stop`` with one code."""
        span = slice(start * self.sfreq, stop * self.sfreq)
        self.codes[span] = code
        self._mask("overflow")[span] = False
        self._mask(kind)[span] = True
