"""One view of a file or a Raw: integer codes at each channel's own rate, and channel roles."""

from .opening import Source, open_recording
from .recording import Picks

__all__ = ["Picks", "Source", "open_recording"]
