from .entropy import plot_entropy
from .figures import plot_histogram, plot_hypnogram, plot_segment, plot_timeline
from .mne_report import add_to_report

__all__ = [
    "add_to_report",
    "plot_entropy",
    "plot_histogram",
    "plot_hypnogram",
    "plot_segment",
    "plot_timeline",
]
