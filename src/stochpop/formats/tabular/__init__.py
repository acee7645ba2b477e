"""The parts of the table reader in `tables.py`."""
