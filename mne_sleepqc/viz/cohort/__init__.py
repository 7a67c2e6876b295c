"""The parts of a page that show many nights at once."""
