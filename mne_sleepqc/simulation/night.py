"""The simulated night, with its truth."""

from __future__ import annotations

import os
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ..fileio.atomic import write_atomically
from ..fileio.paths import as_path
from ..quality.channel_data import Rail, Segment
from ..results.hypnogram import Hypnogram
from ..scoring.stages import STAGES
from .physiology import EPOCH_SECONDS, Sleeper, Trace, Truth, draw_stages
from .recorder import SimulatedLead

if TYPE_CHECKING:
    from mne.io import RawArray

START = datetime(2000, 1, 1, 23)
#: Spindles and the beta band need at least this rate.
MIN_RATE = 50
#: Microvolts per code at which 16 bits hold the largest movement with little to spare.
WELL_SET_GAIN = 0.1
_CODE_RANGE = (-32768, 32767)


@dataclass(frozen=True, repr=False, eq=False)
class SimulatedNight:
    """A simulated recording and the truth about it. The mappings are by channel name.

    Attributes
    ----------
    duration : float
        Seconds.
    hypnogram : Hypnogram
        The true stages.
    faults : dict of tuple of Segment
        The true overflow, grounded and rescaling segments.
    rails : dict of tuple
        The true low and high rail, each None where no sample reached one. The limit of a diffuse
        rail is the innermost code of a saturated sample.
    steps : dict of float
        The true spacing of the codes.
    missing_codes : dict of tuple of int
        The codes that the converter skipped.
    artifacts : dict of tuple of Segment
        The true movements and added artifacts of each EEG lead, and where one is detached.
        The muscle tone of wake, which every lead has, is not listed.
    """

    duration: float
    hypnogram: Hypnogram
    faults: Mapping[str, tuple[Segment, ...]]
    rails: Mapping[str, tuple[Rail | None, Rail | None]]
    steps: Mapping[str, float]
    missing_codes: Mapping[str, tuple[int, ...]]
    _leads: tuple[SimulatedLead, ...]
    artifacts: Mapping[str, tuple[Segment, ...]] = field(default_factory=dict)

    def __repr__(self) -> str:
        count = sum(map(len, self.faults.values()))
        return (
            f"<SimulatedNight | {len(self._leads)} channels, {self.duration:g} s, {count} faults>"
        )

    @property
    def channel_types(self) -> dict[str, str]:
        """MNE's type for each channel, which an EDF file does not keep."""
        return {lead.name: lead.ch_type for lead in self._leads}

    def to_raw(self) -> RawArray:
        """Return the night as a new Raw, in which SpO2 holds each value for its second."""
        import mne

        sfreq = self._leads[0].sfreq
        data = np.empty((len(self._leads), self._leads[0].codes.size))
        for row, lead in zip(data, self._leads, strict=True):
            gain = lead.gain * (1e-6 if lead.unit == "uV" else 1.0)
            np.multiply(np.repeat(lead.codes, sfreq // lead.sfreq), gain, out=row)
        info = mne.create_info(list(self.channel_types), sfreq, list(self.channel_types.values()))
        return mne.io.RawArray(data, info, verbose="error").set_meas_date(START.replace(tzinfo=UTC))

    def to_edf(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> Path:
        """Write the night as EDF+, under a header that states 16 bits whatever the rails are.

        Parameters
        ----------
        path : path-like
            The file to write.
        overwrite : bool, default False
            Whether to replace a file that exists.

        Returns
        -------
        Path
            The file.
        """
        import pyedflib

        path = as_path(path)
        if os.path.lexists(path) and not overwrite:
            raise FileExistsError(f"{path} exists. Choose another name, or pass overwrite=True.")
        records = np.hstack([lead.codes.reshape(-1, lead.sfreq) for lead in self._leads])
        # pyedflib cannot open every name that the system allows.
        with tempfile.TemporaryDirectory() as folder:
            draft = Path(folder, "night.edf")
            with pyedflib.EdfWriter(str(draft), len(self._leads)) as writer:
                writer.setStartdatetime(START)
                writer.setSignalHeaders([_signal_header(lead) for lead in self._leads])
                for record in records:
                    if writer.blockWriteDigitalShortSamples(record) < 0:
                        raise OSError(f"Cannot write {path}: is {folder} full?")
            write_atomically(path, draft.read_bytes())
        return path


def _signal_header(lead: SimulatedLead) -> dict[str, str | int | float | None]:
    bottom, top = (round(code * lead.gain, 6) for code in _CODE_RANGE)
    return {
        "label": lead.name,
        "dimension": lead.unit,
        "sample_frequency": lead.sfreq,
        "physical_min": bottom,
        "physical_max": top,
        "digital_min": _CODE_RANGE[0],
        "digital_max": _CODE_RANGE[1],
    }


def simulate_night(
    duration: float | None = None,
    *,
    sfreq: float = 128,
    seed: int | None = 0,
    stages: Sequence[str] | None = None,
    faults: bool = True,
    artifacts: bool = False,
) -> SimulatedNight:
    """Simulate a polysomnogram with the seven phenomena of Schlögl et al. (1999).

    Parameters
    ----------
    duration : float or None, default None
        Whole seconds, at least 30. By default 8 hours, or as long as ``stages``.
    sfreq : float, default 128
        The sampling rate, a whole number from 50. SpO2 is sampled once a second.
    seed : int or None, default 0
        The same seed gives the same night.
    stages : sequence of str or None, default None
        ``"W"``, ``"N1"``, ``"N2"``, ``"N3"`` or ``"REM"`` for each 30 s. By default, sleep cycles
        that fit the duration.
    faults : bool, default True
        If False, a flawless recorder takes down the same sleeper.
    artifacts : bool, default False
        If True, the EEG leads also get muscle, pops, sweat and hum, and F4-M1 comes off for the
        last quarter. The sleeper moves when awake in either case.

    Returns
    -------
    SimulatedNight
        The truth, with ``to_raw()`` and ``to_edf(path)``.

    Notes
    -----
    The numbers are those of the paper's findings. Every lead is far from Gaussian (5), because
    its size follows the stages.

    ========== ==================================================================================
    EEG C3-M2  12-bit rails that the header does not state (2a); a stray code at the end (7)
    EEG C4-M1  Diffuse rails (2b); a missing code (3)
    EEG O2-M1  Codes multiplied by 1.37 (1); grounded twice (4)
    EEG F4-M1  No fault, but little of its 16 bits in use (6)
    Resp chest Clipped on one side, which rejects no data
    ========== ==================================================================================

    EOG E1-M2, EMG Chin, ECG and SpO2 have no fault.

    References
    ----------
    Schlögl A. et al. (1999). Quality control of polysomnographic sleep data by histogram and
    entropy analysis. Clinical Neurophysiology 110, 2165-2170.

    Examples
    --------
    >>> import mne_sleepqc
    >>> night = mne_sleepqc.simulate_night(600, seed=1)
    >>> night.rails["EEG C3-M2"][1].limit
    2047
    >>> night.to_raw().ch_names[:2]
    ['EEG C3-M2', 'EEG C4-M1']
    """
    if duration is None:
        duration = 8 * 3600 if stages is None else len(stages) * EPOCH_SECONDS
    seconds = _whole("duration", duration, EPOCH_SECONDS)
    rate = _whole("sfreq", sfreq, MIN_RATE)
    rng = np.random.default_rng(seed)
    n_epochs = seconds // EPOCH_SECONDS
    stages = draw_stages(n_epochs, rng) if stages is None else tuple(stages)
    if len(stages) != n_epochs or not set(stages) <= set(STAGES):
        raise ValueError(f"stages must give one of {STAGES} for each of the {n_epochs} epochs.")

    sleeper = Sleeper(stages, seconds, rate, rng)

    truths: dict[str, Truth] = {}
    # Another generator, so that the sleeper stays the same.
    mishaps = rng.spawn(1)[0]

    def eeg(name: str, gain: float, lead: tuple[Trace, Truth]) -> SimulatedLead:
        trace, truth = lead
        if artifacts:
            truth += sleeper.add_artifacts(trace, mishaps)
        end = round(0.75 * seconds) if artifacts and name == "F4-M1" else seconds
        truth = [(kind, at, min(length, end - at)) for kind, at, length in truth if at < end]
        if end < seconds:
            sleeper.detach(trace, end, mishaps)
            truth.append(("detached", float(end), float(seconds - end)))
        truths[f"EEG {name}"] = sorted(truth, key=lambda artifact: artifact[1])
        return SimulatedLead.convert(
            f"EEG {name}", "eeg", "uV", gain if faults else WELL_SET_GAIN, rate, trace
        )

    leads = (
        c3 := eeg("C3-M2", 0.2, sleeper.eeg()),
        c4 := eeg("C4-M1", 0.25, sleeper.eeg()),
        o2 := eeg("O2-M1", 0.2, sleeper.eeg(size=0.75, alpha=6)),
        eeg("F4-M1", 1.0, sleeper.eeg(size=1.15, alpha=0.3)),
        SimulatedLead.convert("EOG E1-M2", "eog", "uV", 0.1, rate, sleeper.eog()),
        SimulatedLead.convert("EMG Chin", "emg", "uV", 0.05, rate, sleeper.emg()),
        SimulatedLead.convert("ECG", "ecg", "uV", 0.5, rate, sleeper.ecg()),
        chest := SimulatedLead.convert("Resp chest", "resp", "%", 0.1, rate, sleeper.breathing()),
        SimulatedLead.convert("SpO2", "misc", "%", 1.0, 1, sleeper.saturation()),
    )
    if faults:
        c3.clip(-2048, 2047)
        c3.hold("overflow", 4080, seconds - 2, seconds)
        c4.clip_diffusely(1600, rng)
        c4.skip_code(-1)
        o2.rescale(1.37)
        for at, fraction in ((0.4, 0.01), (0.75, 0.002)):
            o2.hold(
                "grounded", 0, start := round(at * seconds), start + 2 + round(fraction * seconds)
            )
        chest.clip(_CODE_RANGE[0], 3000)
    return SimulatedNight(
        duration=float(seconds),
        hypnogram=Hypnogram(stages, np.arange(n_epochs) * float(EPOCH_SECONDS), start=START),
        faults={lead.name: lead.segments for lead in leads},
        rails={lead.name: (lead.low, lead.high) for lead in leads},
        steps={lead.name: lead.step for lead in leads},
        missing_codes={lead.name: lead.missing_codes for lead in leads},
        _leads=leads,
        artifacts={name: tuple(Segment(*row) for row in rows) for name, rows in truths.items()},
    )


def _whole(name: str, value: float, least: int) -> int:
    if not (value >= least and float(value).is_integer()):
        raise ValueError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)
