"""The simulation methods, one a file, and the run loop that they share."""
