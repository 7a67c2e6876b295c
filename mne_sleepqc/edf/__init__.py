"""EDF, EDF+ and BDF files: header fields as bytes, records as integer blocks, header faults."""

from .faults import header_findings
from .file import EdfFile
from .opening import looks_like_edf, open_edf
from .signal import EdfSignal

__all__ = ["EdfFile", "EdfSignal", "header_findings", "looks_like_edf", "open_edf"]
