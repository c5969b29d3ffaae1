"""The link table: a seat for each UE, which changes only with that UE's own indications."""

import math
from collections.abc import Sequence
from itertools import chain
from typing import cast

import numpy as np
from numpy.typing import NDArray

from bmdr.kernels.cell import records as at
from bmdr.kernels.cell.records import AGES, COLUMNS, RES, VECTORS, Forecast, Station, Table, Work
from bmdr.kernels.cell.sharing import share_out
from bmdr.kernels.cell.tracking import seat_forecast
from bmdr.kernels.simd import LANES, scratch
from bmdr.nr.precoders import PORTS

_CANDIDATES = 32
"""Of the UEs that may send in a slot, so many of the most promising are tried."""


class SeatTable:
    """It holds predicted channels and not a list of groups: the best group for a slot's weights is
    seldom among the few hundred that a list could hold, and one is rated in a microsecond."""

    def __init__(self, station: Station, seats: int, grid: int) -> None:
        """``grid`` is the number of SINRs at which a UE's bits are given."""
        self.station, self.terms = station, np.zeros((seats, at.TERMS))
        self.terms[:, at.OF_RANK :] = 1
        self._table = Table(
            channels=np.zeros(0, np.float32),
            sounded=np.zeros((seats, RES)),
            ageing=np.zeros((seats, 3, AGES), np.float32),
            coherence=np.zeros((seats, RES + 1)),
            precoders=np.zeros((seats, COLUMNS, max(PORTS)), np.complex64),
            bits=np.zeros((seats, grid), np.float32),
            terms=self.terms,
        )
        self.bits = self._table.bits
        self.resize(1)

    def resize(self, rx: int) -> None:
        """Before any sounding, with every seat's channel flat and 1 on the first antenna."""
        candidates = max(_CANDIDATES, self.station.max_grants)
        channels = np.zeros((len(self.terms), max(PORTS), 3, VECTORS, 2 * rx, LANES), np.float32)
        channels[:, 0, 0, :, 0] = 1
        self._table = self._table._replace(channels=channels)
        columns = scratch(candidates * COLUMNS * VECTORS * 2 * rx, np.float32)
        self._work = Work(
            ues=np.zeros((candidates, at.FIELDS)),
            columns=columns.reshape(candidates, COLUMNS, VECTORS, 2 * rx, LANES),
            unknown=np.zeros((candidates, VECTORS)),
            owners=np.zeros((at.RANKS * candidates, 2), np.int64),
            parts=np.zeros((2, candidates, 3), np.int64),
            gains=np.zeros((candidates, candidates + 1, 2)),
        )

    def put_unsounded(self, seat: int) -> None:
        table = self._table
        table.channels[seat, 0] = table.ageing[seat] = table.precoders[seat] = 0
        table.channels[seat, 0, 0, :, 0] = table.ageing[seat, 0] = table.precoders[seat, 0, 0] = 1
        table.coherence[seat], self.terms[seat, [at.ALONE_DB, at.MAX_RANK, at.PAIRS]] = 1, (0, 1, 0)

    def put(self, seat: int, forecast: Forecast, layers: NDArray[np.complex128]) -> None:
        """``layers`` [columns, ports] are those of a precoder of each rank in turn."""
        terms, rx = self.terms[seat], forecast.channels.shape[2]
        power = seat_forecast(self._table, seat, forecast, layers)
        terms[at.ALONE_DB] = 10 * math.log10(power + 1e-10)
        terms[at.MAX_RANK], terms[at.PAIRS] = min(math.isqrt(2 * len(layers)), rx), 1

    def share_out(
        self,
        slot: int,
        asked: Sequence[tuple[float, ...]],
        given: int,
        taken: list[tuple[int, int]],
        runs: list[tuple[int, int]],
    ) -> list[list[float]]:
        """The rows of those that send; all as in :func:`bmdr.kernels.cell.sharing.share_out`."""
        spans = np.array(taken + runs, np.int64).reshape(-1, 2)
        values = np.fromiter(chain.from_iterable(asked), float).reshape(len(asked), -1)
        arrays = values, given, spans[: len(taken)], spans[len(taken) :], slot
        ues = self._work.ues[: share_out(self._table, self.station, self._work, *arrays)]
        return cast(list[list[float]], ues[ues[:, at.PART] >= 0].tolist())
