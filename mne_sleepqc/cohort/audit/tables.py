"""The tables of an audit, and its paragraph of methods."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from ..._version import __version__
from ...core.findings import AuditFinding
from ...core.kinds import MARKS
from ...core.wording import count, percent
from ...scoring.stages import STAGES, StageSeries
from ...scoring.statistics import sleep_statistics
from ...verdict import Criteria, Verdict
from .checks.signals import stated_microvolts
from .stored import DOUBTING_CODES
from .summary import NightSummary

Row = dict[str, Any]
#: A night's verdict, with the summary from which its findings came.
AuditedNight = tuple[Verdict, NightSummary]

FINDING_COLUMNS = (
    *("recording", "channel", "code", "severity", "evidence", "measure", "message", "remedy"),
    *("other", "onset"),
)
MEASUREMENT_COLUMNS = (
    *("recording", "channel", "role", "clean_epochs", "epochs", "flat_fraction", "amplitude_uv"),
    *("low_edge_hz", "high_edge_hz", "mains_hz", "hum_uv", "ecg_fraction", "ecg_uv"),
    *("skewness", "asymmetry", "asymmetry_t", "artifact_free_epochs"),
    *(f"{kind}_minutes" for kind in MARKS),
)
_CODES_OF_NIGHTS = {"unreadable", "duplicate-recording", "scoring-missing", *DOUBTING_CODES}
_FINDINGS_IN_A_PAPER = {
    "duplicate-recording": "repeating another night",
    "duplicate-channel": "a copy of another signal",
    "channel-flat": "a lack of signal",
    "band-limited": "too narrow a band",
    "scoring-mismatched": "a scoring that did not fit the EEG",
    "scoring-shifted": "a shifted scoring",
    "scoring-missing": "the lack of a scoring",
    "polarity-inverted": "inverted polarity",
    "unit-implausible": "implausible amplitudes",
}
_SCHLOEGL = (
    "Schlögl A, Kemp B, Penzel T, Kunz D, Himanen S-L, Värri A, Dorffner G, Pfurtscheller G "
    "(1999). Quality control of polysomnographic sleep data by histogram and entropy analysis. "
    "Clinical Neurophysiology 110, 2165\N{EN DASH}2170. doi:10.1016/S1388-2457(99)00172-8"
)
_PURCELL = (
    "Purcell S, Prerau M (2019). EEG polarity issues in the NSRR. Luna vignettes, "
    "https://zzz.bwh.harvard.edu/luna/vignettes/nsrr-polarity/"
)


def finding_rows(findings: Iterable[AuditFinding]) -> Iterator[Row]:
    """Yield each finding as plain data."""
    for finding in findings:
        cells = {column: getattr(finding, column) for column in FINDING_COLUMNS}
        yield cells | {key: cells[key].as_posix() for key in ("recording", "other") if cells[key]}


def measurement_rows(nights: Iterable[AuditedNight]) -> Iterator[Row]:
    """Yield what was measured on each channel of each night."""
    for verdict, night in nights:
        for channel, result in zip(night.channels, verdict.result.channels, strict=True):
            scale = stated_microvolts(channel) or math.nan
            cells: Row = {
                "recording": night.name,
                "channel": channel.name,
                "role": channel.role,
                "clean_epochs": result.usable_epochs,
                "artifact_free_epochs": result.clean_epochs,
                "epochs": verdict.result.n_epochs,
                "flat_fraction": channel.flat_fraction,
                **{f"{kind}_minutes": channel.marked.get(kind, 0.0) for kind in MARKS},
            }
            if spectrum := channel.spectrum:
                cells["amplitude_uv"] = spectrum.amplitude * scale
                cells["low_edge_hz"] = spectrum.low_edge
                cells["high_edge_hz"] = spectrum.high_edge or channel.sfreq / 2
                cells |= {"mains_hz": spectrum.mains, "hum_uv": spectrum.hum * scale}
            if beat := channel.heartbeat:
                cells |= {"ecg_fraction": beat.fraction, "ecg_uv": beat.size * scale}
            if waves := channel.slow_waves:
                cells |= {"skewness": waves.skewness, "asymmetry": waves.asymmetry}
                cells["asymmetry_t"] = waves.t
            yield cells


def night_rows(nights: Sequence[AuditedNight]) -> list[Row]:
    """Return a row for each night. All have the same keys, and None where there is no value."""
    labels = Counter((c.key, c.name) for _, n in nights for c in n.channels if c.role != "stepwise")
    usual = {key: label for (key, label), _ in reversed(labels.most_common())}
    statistics = [*sleep_statistics(StageSeries(())), "LPS"]
    rows = []
    for verdict, night in nights:
        result, was_read = verdict.result, not verdict.result.error
        warnings = (g.code for g in verdict.groups if g.code not in MARKS and g.severity != "note")
        row: Row = {
            "recording": night.name,
            "included": verdict.included,
            "reason": " ".join(verdict.reasons) or None,
            "decision": result.decision,
            "verdict": verdict.headline,
            "findings": ",".join(dict.fromkeys(warnings)) or None,
            "bad_channels": ",".join(verdict.bad_channels) or None,
            "n_files": len(night.files),
            "stages_by": result.stages_by,
            "decided_epochs": result.n_decided_epochs if result.stages_by else None,
            "lights_known": night.has_lights if result.stages_by else None,
            **{key: result.statistics.get(key) for key in statistics},
            "kappa": result.kappa,
            "recorded_minutes": result.recorded / 60 if was_read else None,
            "usable_minutes": result.usable_minutes if was_read else None,
            "artifact_free_minutes": result.clean_minutes,
        }
        for stage in STAGES:
            # A stage that a scored night lacks has no minutes, which is not the same as unknown.
            absent = (0.0, 0.0, 0.0) if result.stages_by else (None, None, None)
            total, usable, clean = result.by_stage.get(stage, absent)
            row[f"usable_minutes_{stage}"], row[f"artifact_free_minutes_{stage}"] = usable, clean
            row[f"marked_share_{stage}"] = 1 - (clean or 0) / total if total else None
        pairs = reversed(list(zip(night.channels, result.channels, strict=True)))
        own = {channel.key: left for channel, left in pairs}
        for key, label in sorted(usual.items()):
            left = own.get(key)
            row[f"usable_minutes_of_{label}"] = left and left.usable_minutes
            row[f"artifact_free_minutes_of_{label}"] = left and left.clean_minutes
        rows.append(row)
    return rows


def methods_text(nights: Sequence[AuditedNight], criteria: Criteria, needed: Sequence[str]) -> str:
    """Return a paragraph for a paper, with what was really done and what it left."""
    verdicts = [verdict for verdict, _ in nights]
    sentences = [
        f"The quality of {count(len(verdicts), 'night')} ({_minutes(_recorded(verdicts))} of "
        f"recording) was assessed with mne-sleepqc {__version__}.",
        "Each channel was searched for clipping and flat signal, by its histogram (Schlögl et al., "
        "1999) and in time, and for detached sensors and missing data; such time was unusable.",
        "Movement, muscle activity, electrode pops and sweat were marked on the EEG as artifacts.",
        "The nights were compared for duplicates, wrong units, inverted leads (Purcell and Prerau, "
        "2019) and scorings that did not fit their EEG.",
    ]
    if needed:
        sentences.append(
            f"Only the channels that the analysis needed counted: {', '.join(needed)}."
        )
    sentences.append(_exclusion_steps(verdicts, criteria))
    kept = [verdict for verdict in verdicts if verdict.included]
    usable = sum(verdict.result.usable_minutes for verdict in kept)
    clean = sum(verdict.result.clean_minutes or 0 for verdict in kept)
    if total := _recorded(kept):
        sentences.append(
            f"That left {count(len(kept), 'night')} with {_minutes(total)}. Of these, "
            f"{_minutes(total - usable)} were unusable and a further {_minutes(usable - clean)} "
            f"had artifacts, which left {_minutes(clean)} ({percent(clean / total)}) artifact-free."
        )
        sentences += _channel_sentences(kept, criteria) + _stage_sentences(nights)
    else:
        sentences.append("No night was left.")
    references = "".join(f"- {reference}\n" for reference in (_PURCELL, _SCHLOEGL))
    return f"# Methods\n\n{' '.join(sentences)}\n\n## References\n\n{references}"


def _recorded(verdicts: Iterable[Verdict]) -> float:
    return sum(verdict.result.recorded for verdict in verdicts) / 60


def _minutes(minutes: float) -> str:
    return f"{max(minutes, 0):,.1f} min"


def _finding(code: str) -> str:
    return _FINDINGS_IN_A_PAPER.get(code) or f"the finding {code}"


def _exclusion_steps(verdicts: Sequence[Verdict], criteria: Criteria) -> str:
    """Say what each criterion in use excluded. A night counts at the first that excludes it."""
    grounds = {
        "unreadable": "a recording or scoring that could not be read",
        "empty": "no samples",
        "decision": "a person's decision",
        "needed-absent": "the lack of a needed channel",
        **{
            code: _finding(code) + ("" if code in _CODES_OF_NIGHTS else " on the channels needed")
            for code in criteria.codes
            if code != "unreadable"
        },
        "min_clean": f"under {percent(criteria.min_clean or 0)} of usable 30 s epochs",
        "min_channel_clean": f"a needed channel with under "
        f"{percent(criteria.min_channel_clean or 0)} of usable epochs",
        "min_artifact_free": f"under {percent(criteria.min_artifact_free or 0)} artifact-free time",
        "min_sleep": f"under {criteria.min_sleep or 0:g} min of sleep",
        "min_kappa": f"a kappa under {criteria.min_kappa or 0:g} between stager and scoring",
    }
    first = {
        verdict.result.name: min(own, key=list(grounds).index)
        for verdict in verdicts
        if (own := [item.criterion for item in verdict.exclusions if item.channel is None])
    }
    # Of the rest, only those are named that excluded a night.
    stated = {name for name, least in criteria.thresholds.items() if least} - {"min_channel_clean"}
    stated |= _CODES_OF_NIGHTS.intersection(criteria.codes)
    steps = []
    for criterion in filter((stated | set(first.values())).__contains__, grounds):
        lost = [verdict for verdict in verdicts if first.get(verdict.result.name) == criterion]
        extent = f"{count(len(lost), 'night')}, {_minutes(_recorded(lost))}" if lost else "none"
        steps.append(f"{grounds[criterion]} ({extent})")
    if not steps:
        return "No night was excluded."
    return f"Nights were excluded, in this order, for {'; '.join(steps)}."


def _channel_sentences(kept: Sequence[Verdict], criteria: Criteria) -> list[str]:
    of_channels = [code for code in criteria.codes if code not in _CODES_OF_NIGHTS]
    grounds = list(map(_finding, of_channels))
    if criteria.min_channel_clean:
        grounds.insert(0, f"under {percent(criteria.min_channel_clean)} of usable epochs")
    if any(channel.decision == "bad" for verdict in kept for channel in verdict.result.channels):
        grounds.append("a person's decision")
    n_bad = sum(len(verdict.bad_channels) for verdict in kept)
    n_channels = sum(verdict.result.n_channels for verdict in kept)
    if not grounds:
        return []
    listed = " or ".join(filter(None, [", ".join(grounds[:-1]), grounds[-1]]))
    return [f"We excluded {n_bad} of their {count(n_channels, 'channel')}, for {listed}."]


def _stage_sentences(nights: Sequence[AuditedNight]) -> list[str]:
    kept = [(verdict.result, night) for verdict, night in nights if verdict.included]
    sources = Counter(str(result.stages_by) for result, _ in kept)
    names = {"expert": "the scorings", "stager": "the package's automatic stager"}
    said = [f"{name} in {count(sources[by], 'night')}" for by, name in names.items() if sources[by]]
    sentences = []
    if said:
        n_lights = sum(night.has_lights for result, night in kept if result.stages_by)
        sentences.append(
            f"Sleep stages came from {' and from '.join(said)}. Sleep statistics counted from "
            f"lights off to lights on where those were known ({count(n_lights, 'night')}), and "
            "otherwise over all staged epochs."
        )
    if n_restaged := sum(result.n_decided_epochs for result, _ in kept):
        sentences.append(f"A person staged {count(n_restaged, 'epoch')} anew.")
    if n_marked := sum(any("manual" in c.marked for c in night.channels) for _, night in kept):
        sentences.append(f"A person marked further time as unusable in {count(n_marked, 'night')}.")
    if n_included := sum(result.decision == "include" for result, _ in kept):
        sentences.append(f"A person included {count(n_included, 'night')} whatever the criteria.")
    return sentences
