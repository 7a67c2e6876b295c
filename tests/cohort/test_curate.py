import json
import os
import shutil
import warnings

import mne
import mne_bids
import pytest
from bids_helpers import (
    GROUNDED,
    RATE,
    STAGES,
    add_recording,
    contents,
    pause,
    read_tsv,
    validator_errors,
    write_edf,
)
from sklearn.metrics import cohen_kappa_score

from mne_sleepqc import (
    ARStager,
    FormatError,
    Hypnogram,
    curate,
    load_derivatives,
    read_hypnogram,
    stage,
)
from mne_sleepqc.cli import main

FIRST = "sub-01/eeg/sub-01_task-sleep"
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs symbolic links")


def rows_of(result, **wanted):
    return [row for row in read_tsv(result.summary) if wanted.items() <= row.items()]


@pytest.fixture(scope="module")
def full(master, tmp_path_factory):
    before = contents(master)
    output = tmp_path_factory.mktemp("full")
    result = curate(master, output=output, expert_column="trial_type", fix_headers=True)
    assert (len(result.done), result.failed) == (4, {})
    assert contents(master, skip=None) == before
    return result


def test_the_injected_faults_are_marked_in_every_format(full):
    tables = sorted(full.output.rglob("*_desc-qc_events.tsv"))
    assert len(tables) == 4
    for table in tables:
        marks = {
            row["channel"]: (row["trial_type"], float(row["onset"]), float(row["duration"]))
            for row in read_tsv(table)
        }
        assert marks == {
            "C3": ("BAD_grounded", pytest.approx(GROUNDED[0], abs=0.1), pytest.approx(20, abs=0.1)),
            "C4": ("grounded", pytest.approx(60, abs=0.1), pytest.approx(240, abs=0.1)),
            "Thorax": ("grounded", pytest.approx(95, abs=0.1), pytest.approx(10, abs=0.1)),
        }


def test_the_summary_has_a_row_per_recording_and_channel(full):
    assert [row["status"] for row in rows_of(full)] == ["good", "bad", "good"] * 4
    [row] = rows_of(full, subject="02", session="a", acquisition="psg", run="2", channel="C4")
    assert (row["outcome"], row["status_description"]) == ("done", "80% grounded")
    assert float(row["usable_share"]) == pytest.approx(280 / 300, abs=1e-3)


def test_agreement_is_that_of_the_written_stages_with_the_expert(full):
    stages = [
        row["trial_type"] for row in read_tsv(full.output / f"{FIRST}_desc-stages_events.tsv")
    ]
    assert stages[GROUNDED[0] // 30] == "ART"
    kappa = float(rows_of(full, subject="01")[0]["kappa"])
    assert kappa == pytest.approx(cohen_kappa_score(STAGES, stages), abs=1e-6)


def test_the_description_states_the_generator_and_the_options(full):
    [generator] = json.loads((full.output / "dataset_description.json").read_text())["GeneratedBy"]
    assert generator["Name"] == "sleepqc"
    assert generator["Options"].items() >= {"stage": "combined", "fix_headers": True}.items()


def test_the_index_links_to_every_page(full):
    pages = [page.relative_to(full.output).as_posix() for page in full.output.rglob("sub-*.html")]
    index = (full.output / "index.html").read_text(encoding="utf-8")
    assert len(pages) == 4
    assert all(f'href="{page}"' in index for page in pages)


def test_no_cell_is_empty_and_no_file_names_a_local_folder(full, master):
    for path in full.output.rglob("*.tsv"):
        assert all(cell for row in read_tsv(path) for cell in row.values())
    for content in contents(full.output).values():
        assert os.fsencode(master.parent.parent.name) not in content


def test_the_validator_accepts_the_derivative_but_for_a_tag_that_is_spoilt_on_purpose(
    full, tmp_path
):
    spoilt = shutil.copytree(full.output, tmp_path / "spoilt")
    sidecar = spoilt / f"{FIRST}_desc-stages_events.json"
    sidecar.write_text(sidecar.read_text().replace("Sleep-stage-N2", "Sleep-stage-N7"))
    errors = {(e["code"], e["location"].rpartition(".")[0]) for e in validator_errors(spoilt)}
    assert errors == {("HED_ERROR", f"/{FIRST}_desc-stages_events")}


def test_the_validator_accepts_a_derivative_of_real_nights_and_their_dataset(shared, tmp_path):
    for night, format in {"dynamo": "BrainVision", "ucddb018": "auto"}.items():
        stages = read_hypnogram(shared / "nights" / f"{night}_events.tsv").stages
        source = shared / "nights" / f"{night}_eeg.edf"
        add_recording(tmp_path, source, subject=night, stages=stages, format=format)
    result = curate(tmp_path, expert_column="trial_type", fix_headers=True)
    assert not result.failed
    assert all(float(row["kappa"]) > 0.5 for row in rows_of(result))
    assert validator_errors(result.output) == []
    assert validator_errors(tmp_path) == []


def test_the_repaired_copy_has_the_header_mended_and_the_samples_kept(root):
    path = root / f"{FIRST}_eeg.edf"
    whole = path.read_bytes()
    path.write_bytes(whole[:236] + b"-1      " + whole[244:])
    result = curate(root, subjects="01", fix_headers=True, pages=False)
    assert (result.output / f"{FIRST}_desc-fixed_eeg.edf").read_bytes() == whole
    sidecar = json.loads((result.output / f"{FIRST}_desc-fixed_eeg.json").read_text())
    assert sidecar["SamplingFrequency"] == RATE
    assert [change["field"] for change in sidecar["SleepQC"]["Changes"]] == ["n_records"]


def test_a_night_that_nobody_scored_has_no_agreement_and_does_not_fail(root):
    (root / f"{FIRST}_events.tsv").write_text("onset\tduration\ttrial_type\n3\t0\tLights off\n")
    result = curate(root, subjects=["01", "03"], expert_column="trial_type", pages=False)
    assert not result.failed
    assert [row["expert_epochs"] for row in rows_of(result, channel="C3")] == ["n/a", "10"]
    with pytest.raises(ValueError, match="with stages in it"):
        curate(root, subjects="01", expert_column="trial_type")


def test_a_recording_with_a_failed_step_is_in_the_index_once_with_its_error(root):
    (root / f"{FIRST}_events.tsv").write_text("onset\tduration\ttrial_type\n0\t30\t77\n")
    result = curate(root, subjects="01", expert_column="trial_type")
    index = (result.output / "index.html").read_text("utf-8")
    index = index.partition('id="recordings"')[2].partition("</section>")[0]
    assert index.count(">sub-01_task-sleep_eeg.edf<") == 1
    assert "which stage is meant" in index


def test_metadata_count_as_editors_and_spreadsheets_save_them(root):
    description = '{"Authors": ["Süd"], "DatasetDOI": "doi:10.0000/example"}'
    (root / "dataset_description.json").write_bytes(description.encode("cp1252"))
    (root / f"{FIRST}_eeg.json").write_text('{"PowerLineFrequency": NaN}')
    (root / f"{FIRST}_channels.tsv").write_text("Montage\n\nName;Status\nC3;Bad\n", "utf-16")
    events = root / f"{FIRST}_events.tsv"
    events.write_bytes(b"Night 1\n\n" + events.read_bytes())
    result = curate(root, subjects="01", expert_column="trial_type", fix_headers=True, pages=False)
    assert not result.failed
    [row] = rows_of(result, channel="C3")
    assert (row["status"], row["expert_epochs"]) == ("bad", "10")
    assert "10.0000/example" in (result.output / "dataset_description.json").read_text()


def test_a_channels_table_without_names_fails_its_recording_alone(root):
    (root / "dataset_description.json").write_text("{")
    (root / f"{FIRST}_channels.tsv").write_text("label\tstatus\nC3\tbad\n")
    result = curate(root, subjects=["01", "03"], pages=False, n_jobs=None)
    assert len(result.done) == 1
    assert "column 'name'" in result.failed[f"{FIRST}_eeg.edf"]


def test_a_dataset_of_metadata_alone_is_told_to_get_its_signals(shared, tmp_path):
    with pytest.raises(FormatError, match="none of the signal files"):
        curate(shared / "bids" / "boas", output=tmp_path)


def test_bad_channels_go_into_a_table_that_has_no_status_yet(root):
    table = root / f"{FIRST}_channels.tsv"
    table.write_bytes(b"name\ttype\r\nC3\tEEG\r\nC4\tEEG\r\nThorax\tEEG\r\n\r\n")
    assert not curate(root, subjects="01", write_bad_channels=True, pages=False).failed
    assert [row["status"] for row in read_tsv(table)] == ["good", "bad", "good"]


@pytest.mark.parametrize("text", ["name;type\nC4;EEG\n", "Montage\nname\ttype\nC4\tEEG\n"])
def test_a_table_that_is_not_plain_is_left_as_it_is(root, text):
    table = root / f"{FIRST}_channels.tsv"
    table.write_text(text)
    result = curate(root, subjects="01", write_bad_channels=True, pages=False)
    assert "Save it with tabs" in result.failed[f"{FIRST}_eeg.edf"]
    assert table.read_text() == text


def test_filters_select_and_the_summary_keeps_earlier_selections(root):
    assert len(curate(root, tasks=["nap"], pages=False).done) == 1
    result = curate(root, subjects=["sub-01", "02"], sessions="a", pages=False)
    assert len(result.done) == 2
    assert {row["subject"] for row in rows_of(result)} == {"02", "03"}
    result = curate(root, subjects="02", min_duration={"grounded": 15}, pages=False)
    assert {row["subject"]: row["outcome"] for row in rows_of(result)} == {
        "02": "done",
        "03": "outdated",
    }


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"subjects": "1"}, "sub-1. Choose among: 01, 02, 03"),
        ({"stage": "best"}, "no staging method"),
        ({"expert_column": "stage_hum"}, "has the column 'stage_hum'"),
        ({"expert_mapping": {0: "W"}}, "needs the column"),
        ({"roles": {"C3": "brain"}}, "no role"),
        ({"min_duration": {"flat": 1}}, "min_duration"),
        ({"n_jobs": 0}, "1 or more"),
    ],
)
def test_a_wrong_option_is_refused_before_anything_is_written(root, options, message):
    with pytest.raises(ValueError, match=message):
        curate(root, **options)
    assert not (root / "derivatives").exists()


def test_a_folder_that_is_no_dataset_is_refused(tmp_path):
    with pytest.raises(FormatError, match="holds no EEG recording"):
        curate(tmp_path)


@pytest.mark.parametrize("output", [".", "sub-01/qc", "code"])
def test_the_output_overwrites_neither_the_raw_dataset_nor_another_s_files(root, output):
    (root / "code").mkdir()
    (root / "code" / "README").write_text("The curator's own")
    before = contents(root)
    with pytest.raises((ValueError, FileExistsError), match="Choose a"):
        curate(root, output=root / output)
    assert contents(root) == before


def test_a_corrupt_file_fails_alone_and_loses_its_earlier_results(root, capsys):
    assert main(["bids", str(root), "--no-pages"]) == 0
    (root / f"{FIRST}_eeg.edf").write_bytes(b"not a recording")
    capsys.readouterr()
    assert main(["bids", str(root), "--json", "--subject", "01"]) == 1
    printed = capsys.readouterr()
    assert list(json.loads(printed.out)["failed"]) == [f"{FIRST}_eeg.edf"]
    assert f"{FIRST}_eeg.edf" in printed.err
    output = root / "derivatives" / "sleepqc"
    failed, *others = read_tsv(output / "summary.tsv")
    assert (failed["subject"], failed["outcome"], failed["channel"]) == ("01", "failed", "n/a")
    assert failed["error"].startswith(f"{FIRST}_eeg.edf")
    assert [row["outcome"] for row in others] == ["done"] * 9
    assert not list(output.glob(f"{FIRST}*"))
    assert "sub-01_task-sleep_eeg.edf" in (output / "index.html").read_text(encoding="utf-8")


def test_staging_takes_whichever_of_the_named_channels_a_recording_has(root):
    output = curate(root, subjects="01", stage_channels=["Fpz", "Thorax"], pages=False).output
    assert read_hypnogram(output / f"{FIRST}_desc-stages_events.tsv").channels == ("Thorax",)


def test_the_ensemble_stages_a_derivation_and_says_so_for_each_epoch(tmp_path):
    (folder := tmp_path / "sub-01" / "eeg").mkdir(parents=True)
    path = write_edf(folder / "sub-01_task-sleep_eeg.edf", labels=("C3", "C4", "M2"))
    result = curate(tmp_path, stage="ensemble", stage_channels=["Fpz", "C3-M2"], pages=False)
    assert result.failed == {}
    table = result.output / f"{FIRST}_desc-stages_events.tsv"
    assert read_hypnogram(table) == stage(path, "ensemble", picks="C3-M2")
    assert [row["stage_channel"] for row in read_tsv(table)] == [
        *["C3-M2"] * 3,
        "n/a",
        *["C3-M2"] * 6,
    ]
    assert rows_of(result)[0]["stager"] == "ensemble"


def test_a_failure_to_stage_keeps_the_check(root):
    result = curate(root, subjects="01", stage_channels="Fpz", pages=False)
    assert "Fpz" in result.failed[f"{FIRST}_eeg.edf"]
    assert rows_of(result, outcome="failed", channel="C3")
    assert (result.output / f"{FIRST}_desc-qc_events.tsv").exists()


@posix_only
def test_files_that_datalad_has_not_fetched_are_named_with_the_command(root):
    data = "sub-02/ses-a/eeg/sub-02_ses-a_task-sleep_run-1_eeg.eeg"
    for name in (f"{FIRST}_eeg.edf", data):
        (root / name).unlink()
        (root / name).symlink_to("../../.git/annex/objects/absent")
    result = curate(root, pages=False)
    assert len(result.done) == 2
    for error, name in zip(result.failed.values(), (f"{FIRST}_eeg.edf", data), strict=True):
        assert "not downloaded" in error
        assert error.endswith(f"datalad get {name}")


def test_types_and_bad_channels_come_from_an_inherited_table_but_eeg_is_not_believed(root):
    (root / f"{FIRST}_channels.tsv").unlink()
    rows = [
        "name\ttype\tunits\tstatus",
        "C3\tEEG\tuV\tbad",
        "C4\tECG\tuV\tgood",
        "Thorax\tEEG\tuV\tgood",
    ]
    (root / "task-sleep_channels.tsv").write_text("\r\n".join(rows), encoding="utf-8-sig")
    result = curate(root, subjects="01", pages=False)
    assert [(row["type"], row["status"]) for row in rows_of(result)] == [
        ("EEG", "bad"),
        ("ECG", "bad"),
        ("RESP", "good"),
    ]
    marks = read_tsv(result.output / f"{FIRST}_desc-qc_events.tsv")
    assert {mark["trial_type"] for mark in marks} == {"grounded"}
    result = curate(root, subjects="01", roles={"Thorax": "emg", "elsewhere": "eeg"}, pages=False)
    assert rows_of(result, channel="Thorax")[0]["type"] == "EMG"


@posix_only
def test_bad_channels_reach_the_raw_dataset_on_request_and_not_through_a_link(root, tmp_path):
    table = root / f"{FIRST}_channels.tsv"
    table.symlink_to(annexed := table.rename(tmp_path / "annexed.tsv"))
    before = contents(root)
    curate(root, subjects="01", write_bad_channels=True, pages=False)
    after = contents(root)
    assert [name for name in after if after[name] != before.get(name)] == [f"{FIRST}_channels.tsv"]
    assert annexed.read_bytes() == before[f"{FIRST}_channels.tsv"]
    assert curate(root, subjects="01", write_bad_channels=True, pages=False).skipped
    assert contents(root) == after
    path = mne_bids.BIDSPath(root=root, subject="01", task="sleep", datatype="eeg")
    assert mne_bids.read_raw_bids(path, verbose="error").info["bads"] == ["C4"]


def test_a_fitted_stager_works_from_its_file_and_another_fit_is_a_change(root, tmp_path):
    source, saved = root / f"{FIRST}_eeg.edf", tmp_path / "lab.json"
    arguments = ["bids", str(root), "--subject", "01", "--no-pages", "--method", str(saved)]
    for stages in (["W"] * 5 + ["N2"] * 5, ["N3"] * 5 + ["REM"] * 5):
        stager = ARStager().fit(source, Hypnogram(stages))
        stager.save(saved)
        assert main(arguments) == 0
        written = read_hypnogram(root / f"derivatives/sleepqc/{FIRST}_desc-stages_events.tsv")
        assert written == stager.predict(source)


def test_a_real_dataset_s_quirks_are_handled(shared, tmp_path):
    root = tmp_path / "boas"
    shutil.copytree(shared / "bids" / "boas", root, copy_function=shutil.copyfile)
    for folder in (root, *root.rglob("*/")):
        folder.chmod(0o755)
    for acquisition, labels in {
        "psg": ("PSG_C3", "PSG_C4", "PSG_THOR"),
        "headband": ("HB_1", "HB_2", "HB_IMU_1"),
    }.items():
        write_edf(root / f"sub-1/eeg/sub-1_task-Sleep_acq-{acquisition}_eeg.edf", labels=labels)
    unmapped = curate(root, expert_column="stage_hum", pages=False)
    assert ["mapping" in error for error in unmapped.failed.values()] == [True]
    mapping = {0: "W", 1: "N1", 2: "N2", 3: "N3", 4: "REM", 8: "ART"}
    result = curate(root, expert_column="stage_hum", expert_mapping=mapping, pages=False)
    assert not result.failed
    assert rows_of(result, channel="HB_1")[0]["expert_epochs"] == "n/a"
    [belt] = rows_of(result, channel="PSG_THOR")
    assert (belt["type"], belt["expert_epochs"]) == ("RESP", "10")


def test_a_mapping_without_its_column_is_wrong_usage(root):
    with pytest.raises(SystemExit, match="2"):
        main(["bids", str(root), "--mapping", "0=W"])


def test_clean_epochs_are_counted_by_channel_and_by_the_expert_s_stages(full):
    c3, c4, _ = rows_of(full, subject="01")
    assert (c3["epochs"], c3["recording_clean_epochs"], c3["stages_by"]) == ("10", "9", "expert")
    assert (c3["clean_epochs"], c4["clean_epochs"]) == ("9", "0")
    for label in set(STAGES):
        lost = STAGES[GROUNDED[0] // 30] == label
        counts = int(c3[f"epochs_{label}"]), int(c3[f"clean_epochs_{label}"])
        assert counts == (STAGES.count(label), STAGES.count(label) - lost)


def test_the_command_ends_with_the_quality_of_the_dataset(root, capsys):
    assert main(["bids", str(root), "--no-pages", "--subject", "01", "03"]) == 0
    printed = " ".join(capsys.readouterr().out.split())
    for text in ("93.3% usable", "18 of 20 usable", "Bad channels: 2 of 6", "needs attention (2)"):
        assert text in printed
    assert "sub-01_task-sleep (90%)" in printed


def test_intracranial_recordings_are_checked_and_what_is_not_is_listed(root, tmp_path, capsys):
    types = {"C3": "seeg", "C4": "ecog", "Thorax": "resp"}
    source = write_edf(tmp_path / "a.edf")
    path = add_recording(root, source, subject="01", types=types, datatype="ieeg")
    if not (positions := path.directory / "sub-01_electrodes.tsv").exists():  # Older mne-bids
        positions.write_text("name\tx\ty\tz\tsize\nC3\t0\t0\t0\t1\nC4\t1\t0\t0\t1\n")
        system = {"iEEGCoordinateSystem": "ACPC", "iEEGCoordinateUnits": "mm"}
        positions.with_name("sub-01_coordsystem.json").write_text(json.dumps(system))
    others = ["sub-01/ieeg/sub-01_task-rest_ieeg.nwb", "sub-01/meg/sub-01_task-rest_meg.fif"]
    for name in [*others, "sub-03/eeg/sub-03_task-rest_eeg.fif"]:
        (root / name).parent.mkdir(exist_ok=True)
        (root / name).write_text("not read")
    flags = ["--subject", "01", "--stage", "--fix-headers", "--no-pages", "--json"]
    with warnings.catch_warnings(action="always"):
        assert main(["bids", str(root), *flags]) == 0
    printed = capsys.readouterr()
    assert list(json.loads(printed.out)["ignored"]) == others
    assert all(text in printed.err for text in [*others, "_ieeg.edf: Not staged"])
    output = root / "derivatives" / "sleepqc"
    rows = [row for row in read_tsv(output / "summary.tsv") if row["datatype"] == "ieeg"]
    assert [row["type"] for row in rows] == ["SEEG", "ECOG", "RESP"]
    raw = load_derivatives(mne_bids.read_raw_bids(path, verbose="error"), path)
    assert (raw.annotations.count()["BAD_grounded"], raw.info["bads"]) == (1, ["C4"])
    assert validator_errors(output) == []


def test_recordings_that_differ_only_by_their_desc_keep_their_results_apart(tmp_path):
    (folder := tmp_path / "sub-01" / "eeg").mkdir(parents=True)
    sources = {
        write_edf(folder / f"sub-01_task-sleep{desc}_eeg.edf", labels=("C3", bad, "Thorax")): bad
        for desc, bad in {"": "C4", "_desc-a": "O1", "_desc-b": "O2"}.items()
    }
    output = curate(tmp_path, pages=False).output
    assert {path.name.count("desc-") for path in output.glob("sub-01/eeg/*")} == {1}
    for source, bad in sources.items():
        assert load_derivatives(mne.io.read_raw_edf(source), source).info["bads"] == [bad]


def test_a_derivative_s_folder_holds_the_name_of_its_generator(root):
    for name in ("sleepqc", "second-pass"):
        output = curate(root, output=root / "derivatives" / name, subjects="01", pages=False).output
        description = json.loads((output / "dataset_description.json").read_text())
        assert description["GeneratedBy"][0]["Name"] in name


def test_the_repaired_copy_has_the_types_bad_channels_and_events_of_its_original(tmp_path):
    source = write_edf(tmp_path / "a.edf")
    path = add_recording(tmp_path / "study", source, subject="01", types={"Thorax": "eog"})
    mne_bids.mark_channels(path, ch_names="C3", status="bad", verbose="error")
    output = curate(path.root, fix_headers=True, pages=False).output
    fixed = path.copy().update(root=output, description="fixed")
    raw = mne_bids.read_raw_bids(fixed, verbose="error")
    assert (raw.get_channel_types(), raw.info["bads"]) == (["eeg", "eeg", "eog"], ["C3", "C4"])
    assert list(raw.annotations.description) == STAGES
    assert "BAD_grounded" in load_derivatives(raw, fixed).annotations.description


def test_copies_that_name_a_patient_are_said_to_on_every_run(root):
    path = root / f"{FIRST}_eeg.edf"
    whole = path.read_bytes()
    path.write_bytes(whole[:8] + b"X F X Surname_Forename".ljust(80) + whole[88:])
    for _ in range(2):
        with pytest.warns(RuntimeWarning, match=r"identify someone \(patient name\): 1 of"):
            result = curate(root, subjects="01", fix_headers=True, pages=False)
    named = [name for name, content in contents(result.output).items() if b"Surname" in content]
    assert named == [f"{FIRST}_desc-fixed_eeg.edf"]


@posix_only
def test_marking_a_bad_channel_changes_no_other_byte_and_keeps_the_mode(root):
    table = root / f"{FIRST}_channels.tsv"
    text = (
        'name\tnote\tstatus\tstatus_description\r\nC3\t"1,2" 0.50 \xb5\tgood\t\r\nC4\t1,5\t{}\r\n'
    )
    table.write_bytes(text.format("good\tn/a").encode("cp1252"))
    table.chmod(0o660)
    assert not curate(root, subjects="01", write_bad_channels=True, pages=False).failed
    assert table.read_bytes() == text.format("bad\tmne-sleepqc: 80% grounded").encode("cp1252")
    assert table.stat().st_mode & 0o777 == 0o660


@pytest.mark.parametrize("counts_the_pause", [True, False])
def test_a_perfect_scoring_agrees_across_a_pause(tmp_path, counts_the_pause):
    (folder := tmp_path / "sub-01" / "eeg").mkdir(parents=True)
    path = pause(write_edf(folder / "sub-01_task-sleep_eeg.edf"), after=60, seconds=120)
    stages = stage(path).stages
    assert len(set(stages)) > 2
    onsets = [30 * n + 120 * (counts_the_pause and n >= 2) for n in range(len(stages))]
    rows = "".join(f"{onset}\t30\t{label}\n" for onset, label in zip(onsets, stages, strict=True))
    (folder / "sub-01_task-sleep_events.tsv").write_text(f"onset\tduration\ttrial_type\n{rows}")
    row = rows_of(curate(tmp_path, expert_column="trial_type", pages=False))[0]
    scored = sum(label not in ("ART", "UNS") for label in stages)
    assert (row["kappa"], int(row["expert_epochs"])) == ("1", scored)
