"""The scheduler to beat: a table from LMMSE's SINR to the MCS, under an outer loop.

It shares the band out and pairs afresh in every slot, by the same search as a ``Cell``. But it
takes the last sounding, with its weak delays removed, for the channel; and its level from the
PUSCH's SNR.
"""

import math
from functools import partial
from typing import Any

import numpy as np

from bmdr import Cell
from bmdr.cell.granting import Granter
from bmdr.cell.learning import Crc, Link
from bmdr.cell.setup import Step
from bmdr.cell.soundings import Report
from bmdr.cell.tracking import Track, known, places
from bmdr.cell.ue import UeContext
from bmdr.kernels.cell.records import BUFFER, LINEAR, SINR_DB, Forecast

_LEVEL_GAIN, _MOST_OFFSET_DB, _WIDTHS = 0.25, 30.0, 1.26
"""The last is the margin for 10% errors on AWGN."""


class SinrTable(Cell):
    """``aim`` is the outer loop's target, and ``step_db`` what a failure takes off."""

    def __init__(
        self,
        prbs: int,
        *,
        step_db: float = 0.5,
        aim: float = 0.05,
        start_db: float = -3.0,
        **settings: Any,
    ) -> None:
        self._new_granter = _Table
        self._new_ue = partial(_Ue, loop=(step_db, aim, start_db))  # type: ignore[assignment]
        super().__init__(prbs, **settings)
        station = self._setup.station
        station.detector[:], station.kinds[:] = 0, np.minimum(station.kinds, LINEAR)


class _Table(Granter):
    def _step(self, ladder: list[Step], ue: UeContext, row: list[float], shift_db: float) -> Step:
        met = [
            s
            for s in ladder
            if s.half_db + _WIDTHS * s.width_db <= row[SINR_DB - 1 + s.modulation // 2] + shift_db
        ]
        return next((step for step in met if step.tb_size >= row[BUFFER]), (met or ladder[:1])[-1])


class _Ue(UeContext):
    def __init__(self, *context: Any, loop: tuple[float, float, float]) -> None:
        super().__init__(*context)
        self.links = _OuterLoop(*loop), _OuterLoop(*loop)
        self.publish()

    def _new_track(self, rx: int, ports: int) -> Track:
        return _LastSounding(self._setup.prbs, 0, rx, ports, self.motion)


class _OuterLoop(Link):
    least_margin = hope_db = 0.0
    level = None

    def __init__(self, step_db: float, aim: float, start_db: float) -> None:
        self._steps_db, self._offset_db = (-step_db, step_db * aim / (1 - aim)), start_db
        self._level_db, self._gain = 0.0, 1.0

    def outlook(self) -> tuple[float, float, float, float]:
        return self._level_db, self._offset_db, 0.0, 0.0

    def on_sounding(self, has_jumped: bool) -> None:
        """It makes no difference."""

    def learn(self, crc: Crc) -> None:
        if crc.level_db is not None:
            self._level_db += self._gain * (crc.level_db - self._level_db)
            self._gain = _LEVEL_GAIN
        if crc.needed_db is not None:
            offset_db = self._offset_db + self._steps_db[crc.ack]
            self._offset_db = min(max(offset_db, -_MOST_OFFSET_DB), _MOST_OFFSET_DB)


class _LastSounding(Track):
    def add(self, slot: int, report: Report) -> Forecast:
        res, prbs = places(report.first_prb, len(report.h), self._band)
        delays = np.fft.fft(report.h, axis=0)
        powers = np.square(np.abs(delays)).mean(axis=(1, 2)) / len(delays)
        delays[powers < min(report.error * (1 + 2 / math.sqrt(delays[0].size)), powers.max())] = 0
        last = self._channels[0]
        last[res] = np.fft.ifft(delays, axis=0)[prbs]
        return known(last)
