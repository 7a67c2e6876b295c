"""The parts of the reader for any table: its layout, title, stage column and times."""
