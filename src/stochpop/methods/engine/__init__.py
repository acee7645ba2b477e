"""A network in compiled code, and the run loop that every sampling method shares."""
