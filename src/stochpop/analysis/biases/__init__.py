"""The parts of `bias`."""
