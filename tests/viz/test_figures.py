import io
import itertools
import json
from dataclasses import replace

import matplotlib.pyplot as plt
import mne
import numpy as np
import pytest
from matplotlib.colors import to_rgb
from viz_recordings import SFREQ, SIXTEEN_BITS, background, edf_signal, faulty_night, sine, write

import mne_sleepqc
from mne_sleepqc import Hypnogram, Segment, viz
from mne_sleepqc.core import wording
from mne_sleepqc.core.kinds import ARTIFACT_KINDS, KINDS, UNUSABLE_KINDS
from mne_sleepqc.viz import formatting, style


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    return mne_sleepqc.check(faulty_night(tmp_path_factory.mktemp("figures") / "night.edf"))


def labelled(ax, label):
    [artist] = [child for child in ax.get_children() if child.get_label() == label]
    return artist


def boxes(collection):
    """Return the start, stop and row of each bar."""
    corners = [path.vertices for path in collection.get_paths()]
    return np.array([(c[:, 0].min(), c[:, 0].max(), round(c[:, 1].mean())) for c in corners])


def tick_texts(axis):
    return [tick.get_text() for tick in axis.get_ticklabels()]


def test_the_timeline_puts_each_fault_on_its_channel_at_its_time(report):
    [ax] = report.plot().axes
    assert tick_texts(ax.yaxis)[1:] == [channel.name for channel in report.channels]
    grounded = boxes(labelled(ax, "grounded"))
    np.testing.assert_allclose(grounded, [(200, 230, 1), (20, 300, 3)], atol=0.1)
    overflow = boxes(labelled(ax, "overflow"))
    assert 100 <= overflow[:, :2].min() < overflow[:, :2].max() <= 104
    assert set(overflow[:, 2]) == {0}
    # The bad channel's 280 s are not rejected time.
    assert np.diff(boxes(labelled(ax, "rejected"))[:, :2]).sum() == pytest.approx(33.5, abs=1)


def test_a_one_sample_mark_is_at_least_a_pixel_wide(report):
    brief = replace(report.channels[0], segments=(Segment("overflow", 150, 1 / SFREQ),))
    [ax] = viz.plot_timeline(replace(report, channels=(brief,))).axes
    [(start, stop, _)] = boxes(labelled(ax, "overflow"))
    assert start < 150 < stop
    assert (stop - start) / 300 * ax.bbox.width >= 1


@pytest.mark.parametrize(
    "plot",
    [
        viz.plot_timeline,
        viz.plot_entropy,
        lambda report, **options: viz.plot_histogram(report, "EEG C3", **options),
        lambda report, **options: viz.plot_segment(report, "EEG C3", **options),
        lambda report, **options: viz.plot_hypnogram(Hypnogram(["W", "N1"]), **options),
    ],
)
def test_every_plot_draws_into_given_axes_and_returns_their_figure(report, plot):
    figure, (used, spare) = plt.subplots(2)
    assert plot(report, axes=used, show=False) is figure
    assert used.has_data()
    assert not spare.has_data()
    assert plt.get_fignums() == [figure.number]
    with pytest.raises(ValueError, match="Give a matplotlib Axes"):
        plot(report, axes=figure)


def test_the_histogram_has_every_marker_of_the_papers_figure(report):
    codes = np.round(mne.io.read_raw_edf(report._recording.path).get_data(0)[0] * 8e6)
    ax = viz.plot_histogram(report, "EEG C3").axes[0]
    assert ax.get_yscale() == "log"
    counts = ax.patches[0].get_data().values
    assert counts[counts >= 1].sum() == codes.size
    ruler = codes.mean() + codes.std() * np.array([-5, -3, -1, 0, 1, 3, 5])
    np.testing.assert_allclose(labelled(ax, "Mean ± 1, 3, 5 SD").get_xdata(), ruler, atol=1e-6)
    assert list(labelled(ax, "Header limits").get_xdata()) == [-2048, 2047]
    assert list(labelled(ax, "Observed maximum").get_xdata()) == [1500]
    assert {text.get_text() for text in ax.texts} == {"rail -1500", "rail 1500"}
    x, expected = labelled(ax, "Fitted Gaussian").get_data()
    bin_width = np.diff(ax.patches[0].get_data().edges)[0]
    assert expected.sum() * (x[1] - x[0]) / bin_width == pytest.approx(codes.size, rel=1e-3)


def test_distant_header_limits_are_named_instead_of_squashing_the_histogram(tmp_path):
    path = write(tmp_path / "night.edf", edf_signal(background(), limits=SIXTEEN_BITS))
    ax = viz.plot_histogram(mne_sleepqc.check(path), "EEG C3").axes[0]
    assert ax.get_xlim()[1] < 2000
    assert "-32768 to 32767" in ax.get_xlabel()


def test_the_zoom_shows_the_empty_codes_of_a_comb(report):
    ax = viz.plot_histogram(report, "EEG O1", zoom=0).axes[1]
    drawn = {bar[0, 0] for bar in ax.collections[0].get_segments()}
    teeth = set(np.round(np.arange(-40, 41) * 1.3))
    assert {code for code in teeth if abs(code) <= 30} <= drawn <= teeth | {-6, -7, 6, 7}
    assert len(drawn) < 0.8 * (max(drawn) - min(drawn))


def test_the_zoom_goes_to_a_missing_code(tmp_path):
    codes = np.round(background(1200))
    codes[codes == 127] = 128
    report = mne_sleepqc.check(write(tmp_path / "night.edf", edf_signal(codes)))
    ax = viz.plot_histogram(report, "EEG C3").axes[1]
    assert np.mean(ax.get_xlim()) == 127
    assert "127 missing" in ax.get_title("left")


def test_a_missing_code_on_which_grounded_input_rests_is_not_called_missing(tmp_path):
    codes = np.round(background(1200))
    codes[codes == 127] = 128
    codes[100 * SFREQ : 160 * SFREQ] = 127
    report = mne_sleepqc.check(write(tmp_path / "night.edf", edf_signal(codes)))
    assert report["EEG C3"].missing_codes == (127,)
    ax = viz.plot_histogram(report, "EEG C3").axes[1]
    assert ax.get_title("left") == "Single codes: grounded at 127"
    assert not ax.lines
    assert "Missing codes" not in report.to_html()


def test_an_uncertain_rail_is_drawn_as_such(report):
    channel = report["EEG C3"]
    doubtful = replace(channel, high=replace(channel.high, certain=False))
    ax = viz.plot_histogram(replace(report, channels=(doubtful,)), "EEG C3").axes[0]
    assert {text.get_text() for text in ax.texts} == {"rail -1500", "rail? 1500"}
    assert labelled(ax, "Possible rail").get_xdata()[0] == 1500


def test_time_ticks_follow_a_zoom(report):
    [ax] = report.plot().axes
    ax.set_xlim(100, 101)
    assert tick_texts(ax.xaxis)[:2] == ["0:01:40.0", "0:01:40.2"]


def test_a_short_span_shows_the_samples_in_their_unit(report):
    microvolts = mne.io.read_raw_edf(report._recording.path).get_data(0)[0] * 1e6
    [ax] = viz.plot_segment(report, "EEG C3", padding=1).axes
    times, values = ax.lines[0].get_data()
    np.testing.assert_allclose(values, microvolts[np.round(times * SFREQ).astype(int)], atol=1e-6)
    assert times[0] < 100 < times[-1]
    assert [line.get_ydata()[0] for line in ax.lines[1:]] == [-187.5, 187.5]


def test_a_long_span_is_an_envelope_that_neither_aliases_nor_loses_a_spike(tmp_path):
    codes = sine(32, 800, 3000)  # every fourth sample is 0, so skipping would draw a line
    codes[300_001] = 2000
    report = mne_sleepqc.check(write(tmp_path / "night.edf", edf_signal(codes, gain=1)))
    [ax] = viz.plot_segment(report, "EEG C3", Segment("overflow", 0, 3000)).axes
    times, values = ax.collections[0].get_paths()[0].vertices.T
    assert times.size < 5000
    assert set(np.round(values)) == {-800, 800, 2000}
    assert times[values.argmax()] == pytest.approx(300_001 / SFREQ, abs=3)


def test_nan_leaves_a_hole_in_the_signal():
    data = np.round(background(60))[None] * 1e-7
    data[0, 1000:1100] = np.nan
    report = mne_sleepqc.check(mne.io.RawArray(data, mne.create_info(["C3"], SFREQ, "eeg")))
    [ax] = viz.plot_segment(report, "C3", Segment("grounded", 7, 2)).axes
    assert np.isnan(ax.lines[0].get_ydata()).sum() == 100


def test_what_cannot_be_drawn_is_explained(report, tmp_path):
    (tmp_path / "report.json").write_text(json.dumps(report.to_dict()))
    stored = mne_sleepqc.read_report(tmp_path / "report.json")
    for plot in (viz.plot_histogram, viz.plot_segment):
        with pytest.raises(ValueError, match="Check the file again"):
            plot(stored, "EEG C3")
    with pytest.raises(IndexError, match="has 0 segments"):
        viz.plot_segment(report, "EEG F3")
    with pytest.raises(ValueError, match="lies outside"):
        viz.plot_segment(report, "EEG F3", Segment("overflow", 900, 1))
    with pytest.raises(ValueError, match="Cz"):
        viz.plot_entropy(report, picks=["Cz"])
    assert not plt.get_fignums()


@pytest.mark.parametrize(
    "picks", ["eeg", "ECG", 0, -1, [0, 1], np.array([2]), slice(1, 3), ["ecg", "EEG C4"], "all"]
)
def test_figures_pick_the_channels_that_check_picks(tmp_path, picks):
    path = faulty_night(tmp_path / "night.edf", ("EEG C3", "ECG", "EEG C4", "EOG L", "EEG F3"))
    report = mne_sleepqc.check(path)
    expected = [channel.name for channel in mne_sleepqc.check(path, picks=picks).channels]
    assert tick_texts(report.plot(picks=picks).axes[0].yaxis)[1:] == expected
    [ax] = viz.plot_entropy([report, report], picks=picks).axes
    assert sorted(tick_texts(ax.xaxis)) == sorted(expected)


def test_a_pick_need_not_be_in_every_report(report):
    fewer = replace(report, channels=report.channels[:1])
    [ax] = viz.plot_entropy(iter([fewer, report]), picks=["EEG O1", 0]).axes
    assert tick_texts(ax.xaxis) == ["EEG C3", "EEG O1"]
    assert len(labelled(ax, "Recording").get_ydata()) == 3


@pytest.mark.parametrize("plot", [viz.plot_timeline, viz.plot_entropy])
@pytest.mark.parametrize("picks", ["Cz", "emg", 9, []])
def test_picks_that_select_nothing_are_explained(report, plot, picks):
    with pytest.raises(ValueError, match="picks"):
        plot(report, picks=picks)


@pytest.mark.parametrize(
    ("call", "wanted"),
    [
        (lambda _: viz.plot_timeline("night.edf"), r"check\(recording\), not str"),
        (lambda _: viz.plot_entropy("night.edf"), r"check\(recording\), not str"),
        (lambda _: viz.plot_entropy(["night.edf"]), r"check\(recording\), not str"),
        (lambda r: viz.plot_histogram(mne.io.read_raw(r._recording.path), "EEG C3"), "check"),
        (lambda _: viz.plot_segment("night.edf", "EEG C3"), "check"),
        (lambda r: viz.plot_histogram(r, 0), "name of one channel"),
        (lambda r: viz.plot_histogram(r, "EEG C3", zoom=(0, 9)), "one digital code"),
        (lambda r: viz.plot_segment(r, ["EEG C3"]), "name of one channel"),
        (lambda r: viz.plot_segment(r, "EEG C3", "overflow"), "a Segment"),
        (lambda r: viz.plot_segment(r, "EEG C3", padding=(1, 2)), "seconds"),
        (lambda _: viz.plot_hypnogram("night.tsv"), "read_hypnogram"),
        (lambda _: Hypnogram(["W"]).plot(expert=["W"]), r"Hypnogram\(stages\)"),
        (lambda r: r.to_html(hypnogram=True), r"stage\(recording\)"),
        (lambda r: r.to_html(Hypnogram(["W"])), "name of the page"),
        (lambda _: viz.add_to_report(mne.Report(), "night.edf"), "check"),
        (lambda r: viz.add_to_report("study.html", r), r"mne\.Report first"),
    ],
)
def test_an_argument_of_another_type_is_told_what_to_be(report, call, wanted):
    with pytest.raises(TypeError, match=wanted):
        call(report)
    assert not plt.get_fignums()


def test_an_experts_scoring_may_be_a_path(report, tmp_path):
    ours, expert = Hypnogram(["W", "N2"]), Hypnogram(["W", "N3"])
    path = expert.to_bids(tmp_path / "expert.tsv")
    assert "50% agree" in ours.plot(expert=str(path)).axes[1].get_title("left")
    brief = replace(report, channels=report.channels[-1:], _recording=None)
    assert brief.to_html(hypnogram=ours, expert=path) == brief.to_html(
        hypnogram=ours, expert=expert
    )


def test_a_page_aligns_a_scoring_file_to_its_recording(tmp_path):
    raw = mne.io.RawArray(np.round(background(120))[None] * 1e-7, mne.create_info(1, SFREQ, "eeg"))
    report = mne_sleepqc.check(raw.set_meas_date(1_577_916_000))  # 22:00:00
    path = tmp_path / "expert.csv"
    path.write_text("time,stage\n22:01:00,W\n22:01:30,N1\n")
    assert report.to_html(expert=path) == report.to_html(expert=Hypnogram(["W", "N1"], [60, 90]))


def test_entropy_is_drawn_by_channel_across_recordings(tmp_path):
    sds = (50, 100, 400)
    paths = [write(tmp_path / f"{sd}.edf", edf_signal(background(sd=sd))) for sd in sds]
    [ax] = viz.plot_entropy(map(mne_sleepqc.check, paths)).axes
    gaussian = np.log2(np.sqrt(2 * np.pi * np.e) * np.array(sds))
    np.testing.assert_allclose(labelled(ax, "Recording").get_ydata(), gaussian, atol=0.1)
    assert tick_texts(ax.xaxis) == ["EEG C3"]
    [band] = labelled(ax, "Usual for the role").get_paths()
    assert tuple(band.get_extents().intervaly) == pytest.approx((7.7, 11))


def test_the_hypnogram_is_drawn_over_the_experts_and_its_probabilities():
    probabilities = np.eye(5)[[0, 2, 2, 2, 4]] * 0.75 + 0.05
    probabilities[3] = np.nan
    ours = Hypnogram(["W", "N2", "N2", "ART", "REM"], None, probabilities)
    top, middle, bottom = ours.plot(expert=Hypnogram(["W", "N2", "N3", "N3", "REM"])).axes
    assert tick_texts(top.yaxis) == ["ART", "W", "REM", "N1", "N2", "N3"]
    assert boxes(labelled(top, "N2")).tolist() == [[30, 90, 4]]
    assert boxes(labelled(middle, "N3")).tolist() == [[60, 120, 4]]
    assert "60% agree" in middle.get_title("left")
    wake, rem = (labelled(bottom, stage).get_data().values for stage in ("W", "REM"))
    np.testing.assert_allclose(wake - rem, [0.8, 0.05, 0.05, 0, 0.05])


def test_an_empty_hypnogram_can_be_drawn():
    empty = Hypnogram([], None, np.empty((0, 5)))
    assert "no scored epoch" in empty.plot(expert=Hypnogram(["W"])).axes[1].get_title("left")


def test_a_label_with_dollars_or_control_characters_is_drawn_as_text(report):
    name = "$\\bad{$ a\x1b"
    odd = replace(report, channels=(replace(report.channels[0], name=name),))
    for figure in (viz.plot_timeline(odd), viz.plot_histogram(odd, name), viz.plot_entropy(odd)):
        drawing = io.StringIO()
        with plt.rc_context({"svg.fonttype": "none"}):
            figure.savefig(drawing, format="svg")
        assert r">$\bad{$ a\x1b" in drawing.getvalue()


@pytest.mark.parametrize(
    "names",
    [(*KINDS, *style.STAGE_COLOURS), UNUSABLE_KINDS, ARTIFACT_KINDS, ("rescaling", "mains")],
)
def test_bars_of_one_shape_stay_apart_for_each_kind_of_colour_blindness(names):
    palette = {name: (style.KIND_COLOURS | style.STAGE_COLOURS)[name] for name in names}
    # Machado, Oliveira and Fernandes (2009), at full severity, on linear RGB.
    deficiencies = [
        np.eye(3),
        [[0.152, 1.053, -0.205], [0.115, 0.786, 0.099], [-0.004, -0.048, 1.052]],
        [[0.367, 0.861, -0.228], [0.280, 0.673, 0.047], [-0.012, 0.043, 0.969]],
        [[1.256, -0.077, -0.179], [-0.078, 0.931, 0.148], [0.005, 0.691, 0.304]],
    ]
    linear = np.array([to_rgb(colour) for colour in palette.values()]) ** 2.2
    for matrix in deficiencies:
        seen = np.clip(linear @ np.transpose(matrix), 0, 1) ** (1 / 2.2)
        assert min(np.linalg.norm(a - b) for a, b in itertools.combinations(seen, 2)) > 0.22


@pytest.mark.parametrize(
    ("written", "expected"),
    [
        (wording.duration(0.0078), "0.0078 s"),
        (wording.duration(59.7), "1 min"),
        (wording.duration(3599.7), "1 h"),
        (wording.duration(26000), "7 h 13 min"),
        (formatting.clock(3659.96, 1), "1:01:00.0"),
        (formatting.time_of_day(86399.6), "00:00:00"),
        (formatting.short_count(20000), "20k"),
        (wording.percent(1e-6), "<0.1%"),
        (wording.percent(0.99999), ">99.9%"),
        (formatting.number(32767.0), "32767"),
    ],
)
def test_numbers_are_rounded_without_misleading(written, expected):
    assert written == expected
