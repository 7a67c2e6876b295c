"""Every kind of mark, with all its facts. Columns, legends and sidecars are derived from these."""

from dataclasses import dataclass
from typing import Literal

#: The name of a kind of mark: a key of ``MARKS``.
Kind = str


@dataclass(frozen=True)
class MarkKind:
    """What one kind of mark means, what it costs, and how it is shown."""

    name: Kind
    title: str
    #: Why such a mark is set, in one sentence.
    reason: str
    #: ``signal``: no biosignal is left. ``purity``: an artifact lies on it. ``nothing``: the
    #: signal can be analysed as it is, or after a filter.
    costs: Literal["signal", "purity", "nothing"]
    colour: str
    #: True for a fault of the recorder, which is in ``Channel.segments``; others are in
    #: ``Channel.artifacts``.
    recorder: bool = False
    #: True where the sleeper's own signal can set off the mark, so that dropping the marked
    #: epochs of a stage leaves an unfair sample of it.
    selective: bool = False
    #: The shortest mark that is reported unless the user asks otherwise.
    min_seconds: float = 0.0
    #: The annotation's description, where it is not the name.
    annotation: str = ""

    @property
    def always_annotated(self) -> bool:
        """Whether `annotate` gives this kind without ``artifacts=True``."""
        return self.recorder or self.costs == "signal"

    def description(self, rejects: bool) -> str:
        """Return the annotation's description, with ``BAD_`` where dropping time is the remedy."""
        if rejects and self.costs != "nothing":
            return f"BAD_{self.name}"
        return self.annotation or self.name


_RECORDS = (
    MarkKind(
        "overflow",
        title="Clipped",
        reason="The signal reached the amplifier's or the converter's limit, and was cut off.",
        costs="signal",
        colour="#F03B20",
        recorder=True,
        selective=True,
    ),
    MarkKind(
        "grounded",
        title="Flat",
        reason="The input stayed at one level, with none of the channel's usual activity.",
        costs="signal",
        colour="#5E2A0C",
        recorder=True,
        # Half a second of one code is the least that a technician would see.
        min_seconds=0.5,
    ),
    MarkKind(
        "rescaling",
        title="Rescaled",
        reason="The codes were multiplied by a factor that is no whole number.",
        costs="nothing",
        colour="#FFC20A",
        recorder=True,
        annotation="rescaling_artifact",
    ),
    MarkKind(
        "detached",
        title="Sensor off",
        reason="There is only steady noise: no brain waves, muscle bursts, heartbeats or breaths.",
        costs="signal",
        colour="#7B1FA2",
    ),
    MarkKind(
        "missing",
        title="No data",
        reason="The samples are NaN, a code for no data, or a reading that no blood can give.",
        costs="signal",
        colour="#B5AFA6",
    ),
    MarkKind(
        "movement",
        title="Movement",
        reason="The lead swings beyond its slow waves or with muscle, or recovers from a clip.",
        costs="purity",
        colour="#F28E2B",
        selective=True,
    ),
    MarkKind(
        "muscle",
        title="Muscle",
        reason="Activity above 30 Hz rises to about ten times the lead's usual power, or more.",
        costs="purity",
        colour="#F59AD8",
        selective=True,
    ),
    MarkKind(
        "pop",
        title="Electrode pop",
        reason="The signal jumps within a hundredth of a second, as when a contact changes.",
        costs="purity",
        colour="#9467BD",
        selective=True,
    ),
    MarkKind(
        "sweat",
        title="Sweat",
        reason="The baseline sways far more than usual, and more slowly than any slow wave.",
        costs="purity",
        colour="#5F7012",
        selective=True,
    ),
    MarkKind(
        "mains",
        title="Mains hum",
        reason="A line at the mains frequency stands out of the EEG. A filter removes it.",
        costs="nothing",
        colour="#C9B3C8",
    ),
    MarkKind(
        "manual",
        title="Marked by a person",
        reason="A person marked this time as bad, in the table of decisions.",
        costs="signal",
        colour="#00838F",
    ),
)
MARKS = {record.name: record for record in _RECORDS}
MANUAL: Kind = "manual"
#: The faults of the recorder.
KINDS = tuple(record.name for record in _RECORDS if record.recorder)
#: The marks that leave no signal to analyse.
UNUSABLE_KINDS = tuple(record.name for record in _RECORDS if record.costs == "signal")
#: The artifacts that lie on a biosignal.
ARTIFACT_KINDS = tuple(record.name for record in _RECORDS if record.costs == "purity")
#: Time without any of these is artifact-free, and only that is called clean.
UNCLEAN_KINDS = UNUSABLE_KINDS + ARTIFACT_KINDS
