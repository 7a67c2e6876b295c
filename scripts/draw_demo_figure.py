"""Draw docs/images/demo.png, the README's figure, from the demo's simulated night."""

import io
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
from PIL import Image

import mne_sleepqc
from mne_sleepqc import viz
from mne_sleepqc.cli.demo import DEFAULT_MINUTES

TARGET = Path(__file__).resolve().parents[1] / "docs" / "images" / "demo.png"
FAULTY = ["EEG C3-M2", "EEG C4-M1", "EEG O2-M1", "EEG F4-M1", "Resp chest"]
DIFFUSE = "EEG C4-M1"

plt.rcParams.update({"font.size": 9, "axes.titlesize": 10})
figure = plt.figure(figsize=(10, 7.4), layout="constrained")
night_part, evidence_part = figure.subfigures(2, height_ratios=(1, 0.95))
timeline, stages = night_part.subplots(2, sharex=True)
histogram, signal = evidence_part.subplots(1, 2)

with tempfile.TemporaryDirectory() as folder:
    path = Path(folder, "night.edf")
    mne_sleepqc.simulate_night(60 * DEFAULT_MINUTES, artifacts=True).to_edf(path)
    report = mne_sleepqc.check(path)
    longest = max(report[DIFFUSE].segments, key=lambda segment: segment.duration)
    viz.plot_timeline(report, picks=FAULTY, axes=timeline, show=False)
    viz.plot_hypnogram(mne_sleepqc.stage(path), axes=stages, show=False)
    viz.plot_histogram(report, DIFFUSE, axes=histogram, show=False)
    viz.plot_segment(report, DIFFUSE, longest, axes=signal, show=False)
timeline.set_xlabel("")

drawn = io.BytesIO()
figure.savefig(drawn, dpi=150)
# A palette keeps the file small.
Image.open(drawn).convert("RGB").quantize(128).save(TARGET, optimize=True)
print(f"{TARGET}: {TARGET.stat().st_size / 1000:.0f} kB")
