"""Each run's summary of how long stays and waits lasted."""

from __future__ import annotations

from stochpop.jit.memory import Buffer, Index, int_variable
from stochpop.jit.values import Real, maximum, minimum, where
from stochpop.methods.block import Stay


class StayTable:
    """Fills `table[run, row, one of Stay]`, which starts as zeros. One lane takes runs in order."""

    def __init__(self, table: Buffer, rows: int) -> None:
        self._table, self._rows = table, rows
        self.run = int_variable(-1, wide=False)

    def start(self) -> None:
        self.run.set(self.run.value + 1)

    def _row(self, row: Index) -> Buffer:
        return self._table + (self.run.value * self._rows + row) * len(Stay)

    def add_finished(self, row: Index, length: Real) -> None:
        """Welford's update, which loses no digits where all stays are nearly the same."""
        stays = self._row(row)
        count, deviation = stays.real(Stay.FINISHED) + 1, length - stays.real(Stay.MEAN)
        mean = stays.real(Stay.MEAN) + deviation / count
        stays[Stay.FINISHED], stays[Stay.MEAN] = count, mean
        stays[Stay.SQUARES] = stays.real(Stay.SQUARES) + deviation * (length - mean)
        stays[Stay.SHORTEST] = where(count == 1, length, minimum(length, stays.real(Stay.SHORTEST)))
        stays[Stay.LONGEST] = maximum(length, stays.real(Stay.LONGEST))

    def add_unfinished(self, row: Index, length: Real) -> None:
        stays = self._row(row)
        stays[Stay.UNFINISHED] = stays.real(Stay.UNFINISHED) + 1
        stays[Stay.UNFINISHED_TIME] = stays.real(Stay.UNFINISHED_TIME) + length
