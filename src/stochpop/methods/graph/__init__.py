"""The parts of the exact method for large networks, in `ssa_graph.py`."""
