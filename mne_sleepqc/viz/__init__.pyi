from .figures import plot_entropy, plot_histogram, plot_hypnogram, plot_segment, plot_timeline
from .pages.page import add_to_report

__all__ = [
    "add_to_report",
    "plot_entropy",
    "plot_histogram",
    "plot_hypnogram",
    "plot_segment",
    "plot_timeline",
]
