"""What the sensors on a sleeper pick up, before any recorder spoils it."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

Trace = NDArray[np.float64]
#: The kind, onset and duration of each artifact.
Truth = list[tuple[str, float, float]]

EPOCH_SECONDS = 30
#: A sleep cycle lasts about 90 minutes.
CYCLE_EPOCHS = 180
#: The bouts of a cycle, each with its minutes in the first cycle and in the last: deep sleep
#: wanes over the night while REM sleep grows.
_BOUTS = (
    ("W", 12, 3),
    ("N1", 6, 4),
    ("N2", 18, 28),
    ("N3", 28, 2),
    ("N2", 8, 6),
    ("W", 1, 1),
    ("N1", 1, 2),
    ("N2", 6, 16),
    ("REM", 12, 26),
    ("W", 2, 4),
)
#: Background noise is made in frames that overlap by half; this long, they resolve slow waves.
FRAME_SECONDS = 8
_HERTZ = (0.1, 0.35, 0.8, 2, 4, 6, 8, 10, 12, 14, 17, 22, 30, 45, 70)
#: Power of a central lead at those frequencies, in µV²/Hz, without spindles and K-complexes:
#: alpha and muscle when awake, theta in N1 and REM, and ever more delta as sleep deepens.
_EEG_POWER = {
    "W": (5, 70, 45, 11, 4.5, 3.6, 6, 24, 4, 2.0, 1.7, 1.4, 0.9, 0.45, 0.1),
    "N1": (5, 60, 60, 25, 11, 8, 6, 3.6, 2.1, 1.4, 1.0, 0.7, 0.35, 0.12, 0.02),
    "N2": (8, 150, 200, 62, 19, 10, 6, 3.6, 2.6, 1.7, 0.6, 0.27, 0.11, 0.04, 0.008),
    "N3": (15, 700, 1300, 250, 40, 15, 7.5, 4.2, 2.4, 1.1, 0.3, 0.12, 0.06, 0.025, 0.006),
    "REM": (4, 45, 55, 27, 11, 7, 4.5, 2.1, 1.0, 0.65, 0.48, 0.33, 0.14, 0.03, 0.006),
}
#: Events a minute.
_SPINDLES = {"N2": 4.0, "N3": 1.0}
_K_COMPLEXES = {"N2": 1.2, "N3": 2.0}
_SAWTOOTH_BURSTS = {"REM": 1.0}
_SACCADES = {"W": 10.0, "REM": 16.0}
_SLOW_EYE_MOVEMENTS = {"N1": 5.0}
_MOVEMENTS = {"W": 0.5}
#: The chin's tone in µV, which REM sleep all but abolishes.
_MUSCLE_TONE = {"W": 14.0, "N1": 8.0, "N2": 5.0, "N3": 4.5, "REM": 1.8}
_BEATS_PER_MINUTE = {"W": 72.0, "N1": 64.0, "N2": 59.0, "N3": 57.0, "REM": 66.0}
_BREATHS_PER_MINUTE = {"W": 16.0, "N1": 15.0, "N2": 14.0, "N3": 13.5, "REM": 17.0}
#: How many of an artifact come in an hour, and its shortest and longest seconds.
_ARTIFACTS = {
    "muscle": (8, 2, 10),
    "pop": (4, 0.5, 1),
    "sweat": (1, 30, 90),
    "mains": (0.3, 60, 300),
}
MAINS_HERTZ = 50
#: The P, Q, R, S and T waves: position and width as fractions of a beat, and height in µV.
_HEART_WAVES = (
    (0.2, 0.025, 110),
    (0.36, 0.01, -120),
    (0.39, 0.011, 1000),
    (0.42, 0.01, -220),
    (0.66, 0.05, 260),
)


def draw_stages(n_epochs: int, rng: np.random.Generator) -> tuple[str, ...]:
    """Return whole cycles, squeezed to fit so that even a nap has every stage."""
    n_cycles = max(round(n_epochs / CYCLE_EPOCHS), 1)
    names = [name for name, _, _ in _BOUTS] * n_cycles
    lateness = np.linspace(0, 1, n_cycles)
    minutes = np.array([first + (last - first) * t for t in lateness for _, first, last in _BOUTS])
    ends = np.cumsum(minutes * rng.uniform(0.8, 1.25, minutes.size))
    bouts = np.searchsorted(ends, np.arange(n_epochs) * ends[-1] / n_epochs, side="right")
    return tuple(names[bout] for bout in bouts)


class Sleeper:
    """One sleeper's night. The leads share its rhythms, eye movements and body movements."""

    def __init__(
        self, stages: Sequence[str], seconds: int, sfreq: int, rng: np.random.Generator
    ) -> None:
        self._stages, self._seconds, self._sfreq, self._rng = stages, seconds, sfreq, rng
        self._size = seconds * sfreq
        self._rhythms = self._background()
        self._add_sleep_events(self._rhythms)
        # The first movement comes whatever the stages, so that even a short night has one.
        self._movements = [0.02 * seconds, *self._times(_MOVEMENTS)]

    def _by_second(self, table: Mapping[str, float]) -> Trace:
        values = np.array([table.get(stage, 0.0) for stage in self._stages])
        return values[np.minimum(np.arange(self._seconds) // EPOCH_SECONDS, values.size - 1)]

    def _by_sample(self, by_second: Trace) -> Trace:
        return np.interp(np.arange(self._size) / self._sfreq, np.arange(self._seconds), by_second)

    def _varying(self, table: Mapping[str, float], sigma: float) -> Trace:
        return self._by_sample(
            self._by_second(table) * self._rng.lognormal(0, sigma, self._seconds)
        )

    def _times(self, per_minute: Mapping[str, float]) -> Trace:
        seconds = np.flatnonzero(self._rng.random(self._seconds) < self._by_second(per_minute) / 60)
        return seconds + self._rng.random(seconds.size)

    def _clock(self, shortest: float, longest: float) -> Trace:
        """Return the sample times of an event of random length."""
        return np.arange(round(self._rng.uniform(shortest, longest) * self._sfreq)) / self._sfreq

    def _add(self, trace: Trace, onset: float, wave: Trace) -> None:
        stretch = trace[round(onset * self._sfreq) :][: wave.size]
        stretch += wave[: stretch.size]

    def _background(self, alpha: float = 1.0) -> Trace:
        """Return noise with each stage's spectrum; ``alpha`` scales the power near 10 Hz."""
        length = FRAME_SECONDS * self._sfreq
        hertz = np.fft.rfftfreq(length, 1 / self._sfreq)
        log_hertz = np.log(np.maximum(hertz, _HERTZ[0]))
        power = np.exp(
            [np.interp(log_hertz, np.log(_HERTZ), np.log(p)) for p in _EEG_POWER.values()]
        )
        power *= 1 + (alpha - 1) * np.exp(-(((hertz - 10) / 1.5) ** 2))
        centres = np.arange(0, self._seconds + FRAME_SECONDS // 2, FRAME_SECONDS // 2)
        rows = self._by_second({stage: row for row, stage in enumerate(_EEG_POWER)}).astype(int)
        scale = np.sqrt(power * length * self._sfreq / 4)[rows[np.minimum(centres, rows.size - 1)]]
        scale *= self._rng.lognormal(0, 0.18, (centres.size, 1))
        noise = self._rng.standard_normal((*scale.shape, 2)).view(np.complex128)[..., 0]
        frames = np.fft.irfft(noise * scale, length) * np.sin(np.pi * np.arange(length) / length)
        return (frames[:-1, length // 2 :] + frames[1:, : length // 2]).ravel()[: self._size]

    def _add_sleep_events(self, trace: Trace) -> None:
        uniform = self._rng.uniform
        for onset in self._times(_SPINDLES):
            t = self._clock(0.9, 2.0)
            wave = np.sin(2 * np.pi * uniform(12.3, 13.8) * t) * np.hanning(t.size)
            self._add(trace, onset, uniform(18, 36) * wave)
        for onset in self._times(_K_COMPLEXES):
            t = self._clock(1.1, 1.7)
            wave = -np.sin(2 * np.pi * t / t[-1]) * np.hanning(t.size)
            self._add(trace, onset, uniform(90, 170) * wave)
        for onset in self._times(_SAWTOOTH_BURSTS):
            t = self._clock(2.0, 4.0)
            phase = 2 * np.pi * uniform(2.5, 4) * t
            self._add(
                trace, onset, 22 * (np.sin(phase) + np.sin(2 * phase) / 3) * np.hanning(t.size)
            )

    def _add_movements(self, trace: Trace, height: float) -> Truth:
        """Add the swings, in both directions, of an electrode that is pulled."""
        truth = []
        for number, onset in enumerate(self._movements):
            t = self._clock(3.0, 7.0)
            strength = self._rng.uniform(0.1, 1.2) if number else 1.2
            swing = np.sin(2 * np.pi * self._rng.uniform(1.6, 3) * t / t[-1])
            muscle = self._rng.normal(0, 0.015, t.size)
            envelope = np.sin(np.pi * t / t[-1]) * height * strength * self._rng.choice([-1, 1])
            self._add(trace, onset, (swing + muscle) * envelope)
            truth.append(("movement", float(onset), t.size / self._sfreq))
        return truth

    def eeg(self, *, size: float = 1.0, alpha: float = 1.0) -> tuple[Trace, Truth]:
        """Return a lead in µV, and its movements. Size and alpha are relative to a central one."""
        trace = size * (0.8 * self._rhythms + 0.6 * self._background(alpha))
        return trace, self._add_movements(trace, 1000)

    def add_artifacts(self, trace: Trace, rng: np.random.Generator) -> Truth:
        """Add muscle, pops, sweat and hum to an EEG lead, at least one of each."""
        truth = []
        for kind, (per_hour, shortest, longest) in _ARTIFACTS.items():
            for _ in range(max(round(per_hour * self._seconds / 3600), 1)):
                seconds = min(rng.uniform(shortest, longest), self._seconds / 10)
                onset = round(rng.uniform(0.1, 0.9) * self._seconds)
                t = np.arange(round(seconds * self._sfreq)) / self._sfreq
                waves = {
                    "muscle": np.diff(rng.normal(0, 15, t.size + 1)),
                    "pop": 250 * np.exp(-3 * t / seconds),
                    "sweat": 180 * np.sin(2 * np.pi * t * np.ceil(seconds / 8) / seconds),
                    "mains": 60 * np.sin(2 * np.pi * MAINS_HERTZ * t + 1),
                }
                self._add(trace, onset, waves[kind])
                truth.append((kind, float(onset), t.size / self._sfreq))
        return truth

    def detach(self, trace: Trace, onset: int, rng: np.random.Generator) -> None:
        """Replace a lead from ``onset`` on with the hum, drift and noise of an open input."""
        t = np.arange(onset * self._sfreq, trace.size) / self._sfreq
        drift = self._by_sample(rng.normal(0, 20, self._seconds))[-t.size :]
        hum = 200 * np.sin(2 * np.pi * MAINS_HERTZ * t + 1)
        trace[-t.size :] = hum + drift + rng.normal(0, 10, t.size)

    def eog(self) -> Trace:
        """Return an eye lead in µV, with some of the frontal EEG in it."""
        trace = 0.45 * self._rhythms + self._rng.normal(0, 2, self._size)
        for onset in self._times(_SACCADES):
            t = self._clock(2.5, 3.0)
            wave = (1 - np.exp(-t / 0.04)) * np.exp(-t / 0.45)
            self._add(trace, onset, self._rng.normal(0, 110) * wave)
        for onset in self._times(_SLOW_EYE_MOVEMENTS):
            t = self._clock(4.0, 8.0)
            wave = np.sin(2 * np.pi * t / t[-1]) * np.hanning(t.size)
            self._add(trace, onset, self._rng.normal(0, 70) * wave)
        self._add_movements(trace, 500)
        return trace

    def emg(self) -> Trace:
        """Return the chin's muscle activity in µV."""
        trace = self._rng.standard_normal(self._size) * self._varying(_MUSCLE_TONE, 0.15)
        for onset in self._movements:
            t = self._clock(3.0, 7.0)
            self._add(trace, onset, self._rng.normal(0, 50, t.size) * np.hanning(t.size))
        return trace

    def ecg(self) -> Trace:
        """Return the heart's signal in µV."""
        beats = np.cumsum(self._varying(_BEATS_PER_MINUTE, 0.04)) / (60 * self._sfreq)
        grid = np.linspace(0, 1, 512)
        beat = sum(height * np.exp(-(((grid - at) / w) ** 2) / 2) for at, w, height in _HEART_WAVES)
        trace = np.interp(beats % 1, grid, beat) * (1 + 0.1 * np.sin(beats * np.pi / 2.1))
        return trace + self._rng.normal(0, 12, self._size) + 0.5 * self._rhythms

    def breathing(self) -> Trace:
        """Return the chest's excursion, in per cent of a quiet breath."""
        breaths = np.cumsum(self._varying(_BREATHS_PER_MINUTE, 0.1)) / (60 * self._sfreq)
        depth = self._varying(dict.fromkeys(_BREATHS_PER_MINUTE, 100.0), 0.12)
        trace = depth * np.sin(2 * np.pi * breaths) + self._rng.normal(0, 1, self._size)
        self._add_movements(trace, 700)
        return trace

    def saturation(self) -> Trace:
        """Return the blood's oxygen saturation in per cent, once a second."""
        knots = np.arange(0, self._seconds + 40, 40)
        drift = np.interp(np.arange(self._seconds), knots, self._rng.normal(0, 0.8, knots.size))
        return np.minimum(95.5 + self._by_second({"W": 1.5, "REM": -1.0}) + drift, 100)
