"""An MNE Raw as a recording: its integer codes, and the file that it came from."""
