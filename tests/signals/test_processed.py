"""The faults of a file reach the channels that MNE's processing has made of its signals."""

import warnings

import edfio
import mne
import numpy as np
import pytest
from raw_builder import edf_signal, live_codes, write_edf

from mne_sleepqc import annotate, check, mark, stage
from mne_sleepqc.signals import open_recording

SECONDS = 180
NAMES = ["C3", "C4", "O1", "M1", "M2"]
#: Kind, onset and end.
FAULTS = {
    "C3": [("overflow", 20, 22), ("overflow", 130, 131)],
    "M2": [("overflow", 50, 51), ("grounded", 90, 110), ("overflow", 150, 152)],
    "Belt": [("grounded", 60, 70)],
}


def codes(name, seed, faults, sfreq=100):
    size = SECONDS * sfreq
    found = live_codes(size, seed=seed) + live_codes(size, sd=100, seed=99)
    for kind, start, stop in faults.get(name, ()):
        found[start * sfreq : stop * sfreq] = 2047 * (kind == "overflow")
    return found


def write(path, faults=FAULTS, names=NAMES, seed=0):
    signals = [edf_signal(name, codes(name, seed + n, faults)) for n, name in enumerate(names)]
    return write_edf(
        path, *signals, edf_signal("Belt", codes("Belt", seed + 77, faults, 25), sfreq=25)
    )


@pytest.fixture
def path(tmp_path):
    return write(tmp_path / "night.edf")


def read(path, preload=True):
    raw = mne.io.read_raw_edf(path, preload=preload)
    return raw.set_channel_types({"Belt": "resp"}, on_unit_change="ignore")


def faults(source, name):
    annotations = source if isinstance(source, mne.Annotations) else annotate(source)
    return [
        (text.removeprefix("BAD_"), round(onset, 1), round(onset + duration, 1))
        for onset, duration, text, names in zip(
            *(
                getattr(annotations, key)
                for key in ("onset", "duration", "description", "ch_names")
            ),
            strict=True,
        )
        if names == (name,)
    ]


def of(*names):
    return sorted((fault for name in names for fault in FAULTS.get(name, ())), key=lambda f: f[1])


def processed(raw):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        report = check(raw)
    names = [finding.channel for finding in report.findings if finding.code == "processed-signal"]
    assert len(caught) == bool(names) == (not report.conclusive)
    return names


@pytest.mark.parametrize(
    "process",
    [
        lambda raw: raw.filter(0.3, 35, picks="all"),
        lambda raw: raw.filter(1, 10, method="iir", phase="forward", picks="all"),
        lambda raw: raw.notch_filter(25).apply_function(lambda x: -1e6 * x),
        lambda raw: raw.resample(77),
        lambda raw: raw.resample(200),
    ],
)
def test_a_filtered_channel_has_its_own_faults_alone(path, process):
    found = annotate(process(read(path)))
    for name in (*NAMES, "Belt"):
        assert faults(found, name) == of(name)


def test_a_clipped_reference_spoils_the_channels_against_it_but_is_not_itself_bad(path):
    raw = mark(read(path).filter(0.3, 35).set_eeg_reference(["M2"]))
    assert faults(raw.annotations, "C3") == of("C3", "M2")
    assert faults(raw.annotations, "O1") == of("M2")
    assert (faults(raw.annotations, "M2"), raw.info["bads"]) == ([], [])


def test_the_recorders_reference_is_not_grounded_when_it_is_added_back(path):
    raw = mark(mne.add_reference_channels(read(path).drop_channels("O1"), "Cz"))
    assert (faults(raw.annotations, "Cz"), raw.info["bads"]) == ([], [])


def test_marking_again_brings_back_what_a_bipolar_montage_dropped(path):
    raw = mne.set_bipolar_reference(mark(read(path)), ["C3", "C4"], ["M2", "M1"], ["left", "right"])
    assert faults(raw.annotations, "left") == []
    mark(raw)
    assert (faults(raw.annotations, "left"), faults(raw.annotations, "right")) == (
        of("C3", "M2"),
        [],
    )
    [note] = [f for f in check(raw, picks="left").findings if f.code == "traced-to-file"]
    assert "'C3', 'M2'" in note.message


def test_a_projector_on_a_raw_that_is_not_loaded_mixes_as_well(path):
    raw = read(path, preload=False).crop(30).set_eeg_reference(projection=True).apply_proj()
    assert faults(raw, "C4") == of("C3", "M2")[1:]


def test_small_weights_count_only_together(tmp_path):
    names = [f"EEG {number}" for number in range(32)]
    many = {name: [("grounded", 100, 110)] for name in names[1:9]}
    raw = read(write(tmp_path / "a.edf", many | {names[0]: FAULTS["C3"]}, names))
    found = annotate(raw.set_eeg_reference("average"), names[::31])
    assert faults(found, names[0]) == sorted([*of("C3"), *many[names[1]]], key=lambda f: f[1])
    assert faults(found, names[31]) == many[names[1]]


@pytest.mark.parametrize(
    ("process", "bad"),
    [
        (lambda raw: raw.filter(0.3, 35), ["M1"]),
        (lambda raw: raw.set_eeg_reference("average"), ["M1"]),
        (lambda raw: mne.set_bipolar_reference(raw, ["C4", "O1"], ["M1", "M2"]), ["C4-M1"]),
    ],
)
@pytest.mark.parametrize("dies", [0, 3])
def test_a_dead_lead_costs_its_own_channel_however_lively_it_looks(tmp_path, process, bad, dies):
    raw = read(write(tmp_path / "a.edf", {"M1": [("grounded", dies, SECONDS)]}))
    assert mark(process(raw)).info["bads"] == bad


@pytest.mark.parametrize("stop", [140, 140.5])
@pytest.mark.parametrize("start", [10, 10.3])
def test_a_slow_channel_that_mne_loaded_out_of_step_is_traced(path, start, stop):
    raw = read(path, preload=False).crop(start, stop).load_data(verbose="error")
    assert faults(raw.filter(0.3, 10, picks="all").resample(50), "Belt") == of("Belt")


def test_joined_crops_are_found_in_the_file_after_filtering(path):
    whole = read(path)
    raw = mne.concatenate_raws(
        [whole.copy().crop(*s, include_tmax=False) for s in ((0, 40), (100, 160))]
    )
    raw = mne.set_bipolar_reference(raw.filter(0.5, 30), "C3", "M2")
    expected = [
        ("overflow", 20, 22),
        ("grounded", 40, 50),
        ("overflow", 70, 71),
        ("overflow", 90, 92),
    ]
    assert faults(raw, "C3-M2") == expected
    assert open_recording(raw).timebase.to_elapsed(41) == pytest.approx(101, abs=0.02)


def test_swapped_names_and_an_unknown_one_do_not_mislead(path):
    raw = read(path).filter(0.3, 35).rename_channels({"C3": "C4", "C4": "C3", "M2": "x"})
    found = annotate(raw)
    assert [faults(found, name) for name in ("C4", "C3", "x")] == [of("C3"), [], of("M2")]


@pytest.mark.parametrize("name", ["copy_raw.fif", "copy.vhdr"])
def test_other_formats_are_traced_too(path, name):
    raw, copy = read(path).pick(NAMES).crop(10), path.with_name(name)
    with warnings.catch_warnings(action="ignore"):
        (raw.save if name.endswith("fif") else raw.export)(copy)
    raw = mne.io.read_raw(copy, preload=True).crop(5).filter(0.3, 35).set_eeg_reference(["M2"])
    assert processed(raw) == []
    onsets = [segment.onset + 15 for segment in check(raw)["C3"].segments]
    assert onsets == pytest.approx([fault[1] for fault in of("C3", "M2")])


@pytest.mark.parametrize("fate", ["moved", "other night", "other faults", "saved as FIF"])
@pytest.mark.parametrize("step", ["filter", "bipolar"])
def test_a_file_out_of_reach_gives_a_finding_and_none_of_its_marks(path, fate, step):
    raw = read(path).pick(["C3", "M2"])
    raw = raw.filter(0.3, 35) if step == "filter" else mne.set_bipolar_reference(raw, "C3", "M2")
    if fate == "moved":
        path.rename(path.with_name("elsewhere.edf"))
    elif fate == "saved as FIF":
        raw.save(path.with_name("a_raw.fif"))
        raw = mne.io.read_raw(path.with_name("a_raw.fif"), preload=True).notch_filter(25)
    else:
        write(path, {"C3": [("grounded", 33, 36)]}, seed=10 * (fate == "other night"))
    assert processed(raw) == raw.ch_names
    with pytest.warns(RuntimeWarning, match="processed"):
        assert not [f for f in faults(raw, raw.ch_names[0]) if 30 < f[1] < 40]


def test_an_edit_after_filtering_is_judged_beside_the_faults_of_the_file(path):
    raw = read(path).filter(0.3, 35)
    raw["C3", 7300:7600] = 0.0
    assert processed(raw) == ["C3"]
    with pytest.warns(RuntimeWarning, match="'C3'"):
        assert faults(raw, "C3") == [of("C3")[0], ("grounded", 73, 76), of("C3")[1]]


def test_a_large_offset_on_a_dead_lead_and_a_large_artifact_are_no_edits(tmp_path):
    loud = live_codes(18000, sd=30)
    loud[5000:5300] += (30000 * np.hanning(300)).astype(int)
    signals = edf_signal("C3", loud), edf_signal("C4", np.full(18000, 12345))
    raw = mne.io.read_raw_edf(write_edf(tmp_path / "a.edf", *signals), preload=True)
    assert mark(raw.filter(0.3, 1.25)).info["bads"] == ["C4"]
    (tmp_path / "a.edf").unlink()
    assert processed(raw) == ["C3", "C4"]


def test_a_dead_signal_at_zero_is_not_taken_for_a_live_channel(tmp_path):
    live = [edf_signal(name, live_codes(18000, seed=n)) for n, name in enumerate(NAMES[:2])]
    dead = edf_signal("M1", np.zeros(18000), digital_range=(-32767, 32767))
    raw = mne.io.read_raw_edf(write_edf(tmp_path / "a.edf", *live, dead), preload=True)
    channel = check(raw.set_eeg_reference("average"))["M1"]
    assert channel.physical_std == pytest.approx(raw.get_data("M1", units="uV").std(), rel=0.01)
    assert channel.bad


def test_bridged_electrodes_are_flat_in_their_pair(tmp_path):
    first, second = live_codes(18000), live_codes(18000, seed=1)
    second[6000:9000] = first[6000:9000]
    path = write_edf(tmp_path / "a.edf", edf_signal("C3", first), edf_signal("Cz", second))
    raw = mne.set_bipolar_reference(mne.io.read_raw_edf(path, preload=True), "C3", "Cz")
    assert faults(raw, "C3-Cz") == [("grounded", 60, 90)]


def test_overrides_apply_to_the_signal_in_the_file(path):
    raw = read(path).filter(0.3, 35)
    assert len(annotate(raw, "C3", roles={"C3": "stepwise"})) == 0
    assert len(annotate(raw, "C4", rails={"C4": (None, 500)})) == len(
        annotate(read(path), "C4", rails={"C4": (None, 500)})
    )
    assert [f[0] for f in faults(annotate(raw, min_duration={"grounded": 30}), "M2")] == [
        "overflow"
    ] * 2


def test_the_stager_leaves_out_an_epoch_that_the_reference_lost(path):
    raw = mne.set_bipolar_reference(read(path).filter(0.3, 35), "C4", "M2")
    assert [s == "ART" for s in stage(raw, picks="C4-M2").stages] == [n == 3 for n in range(6)]


def test_a_processed_bdf_is_traced(tmp_path):
    signals = []
    for seed, name in enumerate(NAMES):
        signal = edfio.BdfSignal(np.zeros(100 * SECONDS), 100, label=name, physical_range=(-9, 9))
        signal.digital[:] = 256 * codes(name, seed, FAULTS)
        signals.append(signal)
    edfio.Bdf(signals).write(tmp_path / "night.bdf")
    raw = mne.io.read_raw_bdf(tmp_path / "night.bdf", preload=True).filter(0.3, 35).resample(80)
    found = annotate(raw.set_eeg_reference(["M2"]), kinds=["overflow", "grounded"])
    assert (faults(found, "C3"), faults(found, "O1")) == (of("C3", "M2"), of("M2"))


def test_a_raw_from_a_file_that_was_mangled_as_text_is_not_judged_without_a_word(path):
    data = path.read_bytes()
    path.write_bytes(data.replace(b"\n", b"\r\n"))
    raw = mne.io.read_raw_edf(path, include=["C3"], verbose="error")
    with pytest.warns(RuntimeWarning, match="night.edf was mangled as text.*do not use"):
        mark(raw)
    with pytest.warns(RuntimeWarning, match="mangled"):
        assert ("file-damaged", "fault") in [(f.code, f.severity) for f in check(raw).findings]
