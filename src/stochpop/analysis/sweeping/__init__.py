"""The parts of `sweep`, some of which `optimize` shares."""
