"""Channels that are dead, and amplitudes that no electrode on a person gives."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from ....edf.units import VOLTAGES, is_garbled, volts_per_unit
from ....repair.plan_table import PlanRow
from ....signals.recording import BRAIN_ROLES, ELECTRODE_ROLES
from ..findings import Found
from ..summary import ChannelSummary, NightSummary
from .cohort import channels_by_key, commonest
from .spectrum_plots import spectrum_plot, usual_levels

#: Microvolts, as root mean square within the role's band. They span close bipolar leads of the
#: old and the slow waves of children, and each is narrower than a factor of a thousand.
PLAUSIBLE = {"eeg": (3.0, 300.0), "eog": (3.0, 400.0), "emg": (0.5, 150.0), "ecg": (15.0, 1500.0)}
#: An amplitude is implausible from this factor outside its range.
MARGIN = 3.0
#: dB. Living EEG falls by more than this from delta to beta; an amplifier's noise is level.
MIN_LIVING_TILT = 3.0
#: Codes. A signal this weak is mostly rounding, whatever its unit.
MIN_LIVING_CODES = 1.5
#: Microvolts. No amplifier for electrodes has a narrower range.
MIN_HEADER_SPAN = 50.0
#: A channel is dead from this fraction of the night, as for ``check``.
MIN_FLAT_FRACTION = 0.5


def stated_microvolts(channel: ChannelSummary) -> float | None:
    """Return the microvolts per code that readers take, for whom an absent unit means volts."""
    if channel.gain and (not channel.unit or is_garbled(channel.unit)):
        return abs(channel.gain) * 1e6
    return channel.microvolts_per_code


def unit_error(channel: ChannelSummary) -> int:
    """Return the power of a thousand by which a channel reads too large; 0 if it does not."""
    scale, spectrum = stated_microvolts(channel), channel.spectrum
    if not scale or not spectrum or channel.flat_fraction > MIN_FLAT_FRACTION:
        return 0
    low, high = PLAUSIBLE[channel.role]
    amplitude = spectrum.amplitude * scale
    if low / MARGIN <= amplitude <= high * MARGIN or spectrum.amplitude < MIN_LIVING_CODES:
        return 0
    if amplitude < low:
        # A dead input is small too, but it is level, and its recorder has an ordinary range.
        is_living = spectrum.tilt >= MIN_LIVING_TILT
        is_narrow = (channel.header_span or 0) * scale < MIN_HEADER_SPAN
        if not (is_living if channel.role in BRAIN_ROLES else is_narrow):
            return 0
    return next((k for k in (1, -1, 2, -2, 3) if low <= amplitude / 1000.0**k <= high), 0)


def true_microvolts(channel: ChannelSummary) -> float | None:
    """Return the microvolts per code once a wrong unit is corrected."""
    scale = stated_microvolts(channel)
    return scale and scale / 1000.0 ** unit_error(channel)


def is_dead(channel: ChannelSummary) -> bool:
    """Whether a channel is mostly constant, or holds nothing but its amplifier's noise."""
    if channel.flat_fraction > MIN_FLAT_FRACTION:
        return channel.role != "stepwise"
    scale, spectrum = true_microvolts(channel), channel.spectrum
    if not scale or not spectrum:
        return False
    low, amplitude = PLAUSIBLE[channel.role][0], spectrum.amplitude * scale
    is_level = channel.role != "emg" and spectrum.tilt < MIN_LIVING_TILT
    return amplitude < (min(low, PLAUSIBLE["eeg"][0]) if is_level else low / MARGIN**2)


def check_flat(nights: Sequence[NightSummary]) -> Iterator[Found]:
    """Yield the dead channels."""
    usual = usual_levels(nights, true_microvolts)
    # Where the label says little, the samples decide the role, and dead ones look like a flag's.
    roles = {key: commonest(c.role for _, c in m) for key, m in channels_by_key(nights).items()}
    electrodes = {key for key, role in roles.items() if role and role[0] in ELECTRODE_ROLES}
    for night in nights:
        for channel in night.channels:
            is_flat = channel.key in electrodes and channel.flat_fraction > MIN_FLAT_FRACTION
            if not is_flat and not is_dead(channel):
                continue
            scale, plot = true_microvolts(channel), None
            if channel.flat_fraction <= MIN_FLAT_FRACTION and channel.spectrum and scale:
                evidence, measure = channel.spectrum.amplitude * scale, "uV RMS"
                message = f"It holds only noise, of {evidence:.2g} µV."
                plot = spectrum_plot(channel, scale, usual)
            else:
                evidence, measure = channel.flat_fraction, "fraction of the night"
                message = f"It is flat for {evidence:.0%} of the night."
            yield Found(night.name, channel.name, "channel-flat", evidence, measure, message, plot)


def check_units(nights: Sequence[NightSummary]) -> Iterator[Found]:
    """Yield the channels whose amplitudes are a power of a thousand off."""
    levels = usual_levels(nights, true_microvolts)
    units = {
        key: commonest(c.unit for n, c in members if n.is_edf and not unit_error(c))
        for key, members in channels_by_key(nights).items()
    }
    for night in nights:
        for channel in night.channels:
            error, scale = unit_error(channel), stated_microvolts(channel)
            if not (error and scale and channel.spectrum):
                continue
            amplitude = channel.spectrum.amplitude * scale
            unit = channel.unit if volts_per_unit(channel.unit) else "V"
            factor = ("a thousand", "a million", "a billion")[abs(error) - 1]
            written = f"{amplitude:,.0f}" if amplitude >= 1000 else f"{amplitude:.3g}"
            message = (
                f"Read in {unit}, its amplitude is {written} µV, {factor} times too "
                f"{'large' if error > 0 else 'small'} for {channel.role.upper()}."
            )
            plan: tuple[PlanRow, ...] = ()
            if night.is_edf and 0 <= (true := VOLTAGES.index(unit) + error) < len(VOLTAGES):
                message += f" Its numbers would fit {VOLTAGES[true]}."
                usual = units.get(channel.key)
                plan = _corrections(night, channel, VOLTAGES[true], usual and usual[0], message)
            plot = spectrum_plot(channel, scale, levels)
            code = "unit-implausible"
            yield Found(night.name, channel.name, code, amplitude, "uV RMS", message, plot, plan)


def _corrections(
    night: NightSummary, channel: ChannelSummary, true: str, usual: str | None, reason: str
) -> tuple[PlanRow, ...]:
    correction = PlanRow(night.name, channel.name, "correct-unit", true, False, reason)
    # MNE takes nV for volts, so that is converted even where the cohort has no custom.
    wanted = usual if usual in VOLTAGES else {"nV": "uV"}.get(true, true)
    if wanted is None or wanted == true:
        return (correction,)
    reason = f"Apply it with the row above, to have the corrected amplitudes in {wanted}."
    return correction, PlanRow(night.name, channel.name, "convert-unit", wanted, False, reason)
