import io
import warnings
from dataclasses import replace

import edfio
import mne
import numpy as np
import pytest
from raw_builder import array_raw, codes_of, edf_signal, faulty_codes, live_codes, write_edf

from mne_sleepqc import FormatError, annotate
from mne_sleepqc.signals import open_recording
from mne_sleepqc.signals.recording import MISSING, Gap

C3, C4 = faulty_codes(), live_codes(seed=1)
CHEST = np.clip(live_codes(1920, seed=2), -200, 200)
SPO2 = np.repeat([95, 97, 96], 5)
both = pytest.mark.parametrize("preload", [False, True])


@pytest.fixture
def path(tmp_path):
    return write_edf(
        tmp_path / "a night é.edf",
        edf_signal("EEG C3", C3, prefiltering="HP:0.3Hz"),
        edf_signal("EEG C4", C4, prefiltering="HP:0.3Hz"),
        edf_signal("Resp chest", CHEST, sfreq=32, unit="mV", prefiltering="HP:0.3Hz"),
        edf_signal("SpO2", SPO2, sfreq=0.25, unit="%", prefiltering="HP:0.3Hz"),
    )


def assert_codes(source, expected):
    found = codes_of(source)
    for name, codes in expected.items():
        np.testing.assert_array_equal(found[name][1], codes, err_msg=name)
    return {name: signal for name, (signal, _) in found.items()}


@both
def test_a_raw_gives_the_codes_rates_and_header_of_its_file(path, preload):
    raw = mne.io.read_raw_edf(path, preload=preload)
    signals = assert_codes(raw, {"EEG C3": C3, "EEG C4": C4, "Resp chest": CHEST, "SpO2": SPO2})
    assert tuple(signals.values()) == open_recording(path).signals
    assert raw.preload == preload


@pytest.mark.parametrize("order", ["lazy", "load, crop", "crop, load"])
@pytest.mark.parametrize(("start", "stop"), [(8, 40), (12.5, 37.49), (13, 14.49), (50, 59.99)])
def test_a_cropped_raw_gives_that_stretch_of_its_file(path, order, start, stop):
    raw = mne.io.read_raw_edf(path, preload=order == "load, crop").crop(start, stop)
    if order == "crop, load":
        raw.load_data(verbose="error")
    first = round(start * 32)
    chest = CHEST[first : first + round(raw.n_times * 0.32)]
    assert_codes(
        raw, {"EEG C3": C3[round(start * 100) : round(stop * 100) + 1], "Resp chest": chest}
    )


@both
def test_picked_reordered_and_renamed_channels_are_told_by_their_samples(path, preload):
    raw = mne.io.read_raw_edf(path, exclude=["SpO2"], preload=preload)
    raw.reorder_channels(["Resp chest", "EEG C4", "EEG C3"])
    raw.rename_channels({"Resp chest": "belt", "EEG C4": "EEG C3", "EEG C3": "EEG C4"})
    signals = assert_codes(raw, {"belt": CHEST, "EEG C3": C4, "EEG C4": C3})
    assert [signal.edf_index for signal in signals.values()] == [2, 1, 0]


def test_types_inferred_by_mne_do_not_hide_the_file(path):
    raw = mne.io.read_raw_edf(path, infer_types=True, preload=True)
    assert_codes(raw, {"C3": C3, "chest": CHEST})


def test_an_unloaded_raw_is_read_through_mne_only_for_a_few_probes(tmp_path, monkeypatch):
    codes = live_codes(360_000)
    raw = mne.io.read_raw_edf(write_edf(tmp_path / "a.edf", edf_signal("C3", codes)))
    sizes, get_data = [], raw.get_data

    def counting(*args, **kwargs):
        sizes.append((data := get_data(*args, **kwargs)).size)
        return data

    monkeypatch.setattr(raw, "get_data", counting)
    assert_codes(raw, {"C3": codes})
    assert 0 < sum(sizes) < codes.size / 100


@pytest.mark.parametrize("span", [slice(700, 800), slice(5999, 6000), slice(0, 4000)])
def test_an_edit_in_memory_is_respected_and_the_rest_keeps_its_codes(path, span):
    raw = mne.io.read_raw_edf(path, preload=True)
    raw["EEG C4", span] = 0.0
    signal, found = codes_of(raw)["EEG C4"]
    expected = C4.copy()
    expected[span] = found[span][0]
    np.testing.assert_array_equal(found, expected)
    assert found[span][0] in (-1, 0)
    assert (signal.header_range, signal.edf_index) == ((-32768, 32767), None)


@pytest.mark.parametrize("value", [0.0, np.nan, np.inf])
def test_an_edit_between_the_samples_of_a_slow_channel_is_respected(path, value):
    raw = mne.io.read_raw_edf(path, preload=True)
    raw["SpO2", 1310:1410] = value
    signal, codes = codes_of(raw)["SpO2"]
    assert (signal.sfreq, (codes == MISSING).sum()) == (100, 100 * (value != 0))


def test_a_channel_that_was_set_to_infinity_is_missing(path):
    raw = mne.io.read_raw_edf(path, preload=True)
    raw["EEG C4", :] = np.inf
    assert_codes(raw, {"EEG C3": C3, "EEG C4": np.full(6000, MISSING)})


@pytest.mark.parametrize(
    "process",
    [
        lambda raw: raw.load_data().filter(1, 30),
        lambda raw: raw.load_data().notch_filter(25),
        lambda raw: raw.load_data().resample(64),
        lambda raw: raw.load_data().set_eeg_reference(["EEG C4"]),
        lambda raw: raw.set_eeg_reference(projection=True).apply_proj(),
    ],
)
def test_processed_samples_are_read_as_they_are(path, process):
    raw = process(mne.io.read_raw_edf(path, include=["EEG C3", "EEG C4"]))
    signal, found = codes_of(raw)["EEG C3"]
    expected = raw.get_data("EEG C3", units="uV")[0]
    assert found * signal.gain + signal.offset == pytest.approx(expected, abs=abs(signal.gain))
    assert 0 in open_recording(raw).processed


@pytest.mark.parametrize("dead_from", [500, 1500, 2500])
def test_a_filtered_channel_is_processed_though_most_of_it_is_flat(tmp_path, dead_from):
    codes = np.where(np.arange(C3.size) < dead_from, C3, 0)
    raw = mne.io.read_raw_edf(write_edf(tmp_path / "a.edf", edf_signal("C3", codes)), preload=True)
    assert open_recording(raw.filter(None, 30)).processed == {0}


def test_a_filtered_array_warns_at_the_callers_line():
    raw = array_raw(C3 * 1e-7).filter(1, 30)
    with pytest.warns(RuntimeWarning, match="'C3'.*processed.*straight after reading") as caught:
        annotate(raw)
    assert caught[0].filename == __file__
    (signal,) = open_recording(raw).signals
    assert signal.prefilter == "HP:1Hz LP:30Hz"


@pytest.mark.parametrize("fate", ["deleted", "emptied", "replaced", "file object"])
def test_a_loaded_raw_needs_no_file(tmp_path, fate):
    if fate == "file object" and not mne.utils.check_version("mne", "1.11"):
        pytest.skip("This MNE reads no file objects.")
    path = write_edf(tmp_path / "a.edf", edf_signal("C3", C3))
    source = io.BytesIO(path.read_bytes()) if fate == "file object" else path
    raw = mne.io.read_raw_edf(source, preload=True)
    path.unlink()
    if fate == "emptied":
        path.touch()
    elif fate == "replaced":
        write_edf(path, edf_signal("C3", C4, physical=321.0))
    assert_codes(raw, {"C3": C3})


@pytest.mark.parametrize(
    "change",
    [
        lambda raw: raw.crop(10),
        lambda raw: raw.reorder_channels(["C4", "C3"]),
        lambda raw: raw.notch_filter(25),
    ],
)
def test_a_raw_that_changed_after_opening_is_not_read_as_if_it_had_not(change):
    raw = array_raw([C3, C4], ["C3", "C4"])
    recording = open_recording(raw)
    change(raw)
    with pytest.raises(ValueError, match="has changed"):
        recording.read({0: (0, 100)})


def test_an_unloaded_raw_whose_file_is_gone_says_so(path):
    raw = mne.io.read_raw_edf(path)
    path.unlink()
    with pytest.raises(FileNotFoundError, match="moved or deleted"):
        open_recording(raw)


@both
@pytest.mark.parametrize("cropped", [False, True])
def test_joined_raws_give_each_part_of_the_file_and_a_gap(path, preload, cropped):
    spans = [(32, 48), (4, 24)] if cropped else [(0, 60), (0, 60)]
    raws = [
        mne.io.read_raw_edf(path, preload=preload).crop(a, b, include_tmax=False) for a, b in spans
    ]
    raw = mne.concatenate_raws(raws)
    if not cropped:
        raw.set_annotations(None)
    chest = np.concatenate([CHEST[a * 32 : b * 32] for a, b in spans])
    eeg = np.concatenate([C3[a * 100 : b * 100] for a, b in spans])
    assert_codes(raw, {"EEG C3": eeg, "Resp chest": chest})
    recording = open_recording(raw)
    assert recording.gaps == (Gap(spans[0][1] - spans[0][0], 0.0),)
    np.testing.assert_array_equal(recording.read({0: (1500, 1700)})[0], eeg[1500:1700])


@pytest.mark.parametrize("saved", [False, True])
def test_parts_with_different_gains_keep_their_own_codes(tmp_path, saved):
    first = write_edf(tmp_path / "a.edf", edf_signal("C3", C3, physical=200.0))
    second = write_edf(tmp_path / "b.edf", edf_signal("C3", C4, physical=500.0))
    raw = mne.concatenate_raws([mne.io.read_raw_edf(first), mne.io.read_raw_edf(second)])
    if saved:
        raw.save(raw := tmp_path / "joined_raw.fif")
    assert assert_codes(raw, {"C3": np.concatenate([C3, C4])})["C3"].gain is None


@pytest.mark.parametrize("name", ["a_raw.fif", "a.vhdr", "a.set"])
def test_other_formats_give_the_codes_back(tmp_path, name):
    raw = array_raw(np.array([C3, C4]) * 0.25e-6, ["C3", "C4"])
    with warnings.catch_warnings(action="ignore"):
        (raw.save if name.endswith("fif") else raw.export)(tmp_path / name)
    signals = assert_codes(tmp_path / name, {"C3": C3, "C4": C4})
    assert (signals["C3"].gain, signals["C3"].unit) == (pytest.approx(0.25), "uV")


def test_the_stated_resolution_of_an_integer_file_is_its_code(tmp_path):
    import pybv

    pybv.write_brainvision(
        data=(C4[np.newaxis] * 4 + np.sign(C4) / 4) * 1e-7,
        sfreq=100,
        ch_names=["C4"],
        fname_base="a",
        folder_out=tmp_path,
        fmt="binary_int16",
    )
    assert_codes(tmp_path / "a.vhdr", {"C4": C4 * 4})


def test_the_zeros_that_mne_fills_a_pause_with_are_missing(tmp_path):
    raw = array_raw((C4 + 0.5) * 1e-7).set_annotations(mne.Annotations(10, 5, "BAD_ACQ_SKIP"))
    raw.save(tmp_path / "a_raw.fif", buffer_size_sec=1)
    expected = C4.copy()
    expected[1000:1500] = MISSING
    assert_codes(tmp_path / "a_raw.fif", {"C3": expected})


@both
def test_gaps_of_a_discontinuous_file_follow_the_crop(tmp_path, preload):
    path = write_edf(tmp_path / "a.edf", edf_signal("C3", C3), annotations=[])
    content = path.read_bytes().replace(b"EDF+C", b"EDF+D")
    for second in range(59, 29, -1):
        content = content.replace(b"+%d\x14\x14" % second, b"+%d\x14\x14" % (second + 7))
    path.write_bytes(content)
    raw = mne.io.read_raw_edf(path, preload=preload)
    assert len(raw.annotations) == 0  # MNE joins the records without a word.
    assert open_recording(raw.crop(10)).gaps == (Gap(20.0, 7.0),)
    assert open_recording(raw.crop(0, 15)).gaps == ()


@both
def test_the_trigger_channel_of_a_bdf_gives_all_its_bits(tmp_path, preload):
    status = edfio.BdfSignal(np.zeros(6000), 100, label="Status", physical_range=(-1, 1))
    status.digital[:] = codes = np.repeat([-6_000_000, 3, 2**20], 2000)
    edfio.Bdf([edfio.BdfSignal(C3 / 10, 100, label="C3"), status]).write(tmp_path / "a.bdf")
    assert_codes(mne.io.read_raw_bdf(tmp_path / "a.bdf", preload=preload), {"Status": codes})


@pytest.mark.parametrize(
    ("picks", "names"),
    [
        ("SpO2", ["SpO2"]),
        ([-1, "EEG C3", 0], ["SpO2", "EEG C3"]),
        (np.array([1]), ["EEG C4"]),
        (slice(2, None), ["Resp chest", "SpO2"]),
        ("eeg", ["EEG C3", "EEG C4"]),
        ("resp", ["Resp chest"]),
    ],
)
def test_picks_take_names_positions_and_types(path, picks, names):
    raw = mne.io.read_raw_edf(path)
    raw.set_channel_types({"Resp chest": "resp", "SpO2": "bio"})
    for source in (path, raw, mne.io.read_raw_edf(path)):
        assert [signal.name for signal in open_recording(source, picks=picks).signals] == names


@pytest.mark.parametrize("picks", ["Cz", [], 4, "emg"])
def test_picks_that_select_nothing_are_refused(path, picks):
    with pytest.raises(ValueError, match="picks"):
        open_recording(path, picks=picks)


def test_what_is_no_recording_is_refused_with_the_cause(tmp_path):
    (tmp_path / "a_raw.fif").write_text("not a recording, but long enough to hold a tag")
    (tmp_path / "a.set").write_text("version https://git-lfs.github.com/spec/v1\n")
    with pytest.raises(FormatError, match=r"a_raw\.fif.*MNE cannot read it"):
        open_recording(tmp_path / "a_raw.fif")
    (tmp_path / "a.cnt").write_bytes(b"RIFF" + bytes(2000))
    with pytest.raises(FormatError, match=r"one of: .*read_raw_ant"):
        open_recording(tmp_path / "a.cnt")
    with pytest.raises(FormatError, match="Git LFS"):
        open_recording(tmp_path / "a.set")
    with pytest.raises(FormatError, match="folder"):
        open_recording(tmp_path)
    with pytest.raises(FileNotFoundError):
        open_recording(tmp_path / "absent.vhdr")
    with pytest.raises(TypeError, match="not ndarray"):
        open_recording(C3)
    with pytest.raises(ValueError, match="complex"):
        open_recording(array_raw(C3).apply_hilbert())


@both
def test_every_real_recording_that_mne_reads_agrees_with_its_file(shared, preload):
    compared = 0
    for path in sorted(shared.glob("[rh]*/*.?df")):
        try:
            expected = codes_of(path)
            raw = mne.io.read_raw(path, preload=preload, encoding="latin-1", verbose="error")
        except (ValueError, RuntimeError, AssertionError, IndexError):
            continue
        if raw.n_times and expected:
            found = codes_of(raw).values()
            for (signal, codes), (stored, truth) in zip(found, expected.values(), strict=True):
                assert replace(signal, name=stored.name) == stored, path.name
                np.testing.assert_array_equal(codes, truth)
            compared += 1
    assert compared > 60


def test_an_edf_that_is_named_bdf_is_named_as_the_cause_of_what_mne_reads(tmp_path):
    path = write_edf(tmp_path / "a.edf", edf_signal("Cz", live_codes())).rename(tmp_path / "a.bdf")
    raw = mne.io.read_raw_bdf(path, verbose="error")
    with pytest.warns(RuntimeWarning, match=r"a.bdf holds 16-bit EDF .* end in \.edf"):
        annotate(raw)
