"""The combined stager and YASA together."""

import mne
import numpy as np
import pytest
from stager_signals import EPOCH, agreement, as_raw

from mne_sleepqc import (
    CombinedStager,
    EnsembleStager,
    Hypnogram,
    load_stager,
    read_hypnogram,
    stage,
)
from mne_sleepqc.staging import ensemble
from mne_sleepqc.staging.channel_selection import Montage
from mne_sleepqc.staging.epochs import cut_epochs, read_epochs

yasa = pytest.importorskip("yasa")
pytestmark = pytest.mark.filterwarnings("ignore:Trying to unpickle estimator")

EEG, EOG, EMG = "EEG C4-M1", "EOG Pos8-M1", "EMG submental"


@pytest.fixture(scope="module")
def psg(shared):
    path = shared / "hard-recordings" / "nk_osas_psg.edf"
    return mne.io.read_raw_edf(path, include=[EEG, EOG, EMG], preload=True).get_data()


def test_the_eog_and_the_chin_are_used_and_the_scored_rem_is_found(shared):
    found = stage(shared / "hard-recordings" / "nk_osas_psg.edf", "ensemble", picks="C4-M1")
    assert (found.method, found.channels) == ("ensemble", (EEG, EOG, EMG))
    assert agreement(np.array(found.stages) == "REM", np.arange(40) >= 26) >= 0.95


def test_each_epoch_gets_yasas_model_for_the_channels_that_are_usable_in_it(psg):
    data = psg.copy()
    data[1, 30 * EPOCH : 34 * EPOCH] = 0
    data[2, 32 * EPOCH : 34 * EPOCH] = 0
    montage = Montage(as_raw(data, [EEG, EOG, EMG]), None)
    leads = {"eog": montage.eog(), "emg": montage.chin_emg()}
    others = {role: cut_epochs(montage.recording, [lead], 30) for role, lead in leads.items()}
    found = ensemble.yasa_probabilities(read_epochs(montage), others)

    def by_yasa(epochs, **names):
        kept = as_raw(psg.reshape(3, -1, EPOCH)[:, epochs].reshape(3, -1), [EEG, EOG, EMG])
        table = yasa.SleepStaging(kept, EEG, **names).predict().proba
        return table[["WAKE", "N1", "N2", "N3", "REM"]].to_numpy()

    everything = by_yasa(np.r_[:30, 34:40], eog_name=EOG, emg_name=EMG)
    with_emg, alone = by_yasa(np.r_[:32, 34:40], emg_name=EMG), by_yasa(np.r_[:40])
    assert np.abs(found[np.r_[:30, 34:40]] - everything).mean() < 0.02
    assert np.abs(found[:30] - alone[:30]).mean() > 0.04
    assert np.abs(found[30:32] - with_emg[30:32]).mean() < 0.02
    assert np.abs(found[32:34] - alone[32:34]).mean() < 0.06


def test_yasa_has_no_say_in_a_day_of_wake(shared):
    raw = mne.io.read_raw_edf(shared / "recordings" / "sleepedf_sc4002_day.edf").crop(0, 3600)
    assert agreement(stage(raw, "yasa").stages, "W") < 0.8
    assert agreement(stage(raw, "ensemble").stages, "W") >= 0.95


def test_yasa_has_a_say_in_a_night(shared):
    path = shared / "nights" / "dynamo_eeg.edf"
    ours, theirs, both = (stage(path, method) for method in ("combined", "yasa", "ensemble"))
    assert both.compare(theirs).kappa > ours.compare(theirs).kappa
    assert both.compare(read_hypnogram(path.with_name("dynamo_events.tsv"))).kappa >= 0.8


def test_a_partly_scored_night_is_completed_and_the_stager_can_be_saved(nap, tmp_path):
    raw, scored = as_raw(nap[0].copy()), Hypnogram(["N1", "N2", "N3"], [60, 450, 750])
    found = stage(raw, "ensemble", scored=scored)
    assert [found.stages[epoch] for epoch in (2, 15, 25)] == ["N1", "N2", "N3"]
    assert agreement(found.stages, nap[1]) >= 0.8
    EnsembleStager().fit(raw, scored).save(path := tmp_path / "lab.json")
    assert load_stager(path).predict(raw, scored=scored) == found


def test_without_yasa_the_ensemble_is_refused_and_the_default_is_the_same(nap, monkeypatch):
    raw = as_raw(nap[0].copy())
    before = stage(raw)
    monkeypatch.setattr(ensemble, "find_spec", lambda _: None)
    for call in (lambda: stage("night.edf", "ensemble"), lambda: EnsembleStager().predict(raw)):
        with pytest.raises(ImportError, match="pip install yasa"):
            call()
    assert np.array_equal(CombinedStager().predict(raw).probabilities, before.probabilities)
