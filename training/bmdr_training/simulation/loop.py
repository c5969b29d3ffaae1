"""A stack around a scheduler: traffic, proportional fairness, HARQ, and the delays of each."""

from collections import deque
from collections.abc import Callable
from itertools import count, groupby
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bmdr import Cell, Grant
from bmdr.request.sounding import STACKS
from bmdr_training.simulation.radio import Block, Radio
from bmdr_training.simulation.scenario import SLOT_S, UPLINK_EVERY, Scenario

_CRC_DELAY, _TRANSMISSIONS, _FAIRNESS = 2, 4, 40
"""In uplink slots. A sounding is first of use in the next."""
_CYCLE = 20_480
_BURST_S, _PACKET_EVERY_S = 0.15, 0.05


class Outcome(NamedTuple):
    """The arrays are [uplink slots, UEs]."""

    bits: NDArray[np.float64]
    """Delivered, without padding."""
    said: NDArray[np.float64]
    """The error rate that a first transmission's grant stated; 0 where there was none."""
    failed: NDArray[np.bool_]

    @property
    def goodputs_mbps(self) -> NDArray[np.float64]:
        return np.asarray(self.bits.mean(axis=0) / (SLOT_S * UPLINK_EVERY * 1e6))

    @property
    def goodput_mbps(self) -> float:
        """The geometric mean of the UEs'. One that got nothing counts with 1 kbit/s."""
        return float(np.exp(np.log(self.goodputs_mbps.clip(1e-3)).mean()))

    @property
    def bler(self) -> float:
        return float(self.failed.sum() / max(np.count_nonzero(self.said), 1))


def new_cell(scenario: Scenario, kind: Callable[..., Cell] = Cell) -> Cell:
    stack = scenario.reports if scenario.reports in STACKS else None
    cell = kind(scenario.prbs, stack=stack, **{"profile": "", **scenario.cell})
    for ue in range(scenario.ues):
        cell.add_ue(ue, **scenario.ue)
    return cell


def run(
    scenario: Scenario, radio: Radio, cell: Cell, on_slot: Callable[[], object] = tuple
) -> Outcome:
    stack = _Stack(scenario, radio, cell)
    for now in range(-stack.period, 0):
        stack.sound(now)
    for now in range(scenario.uplink_slots):
        stack.serve(now)
        stack.sound(now)
        on_slot()
    return stack.outcome


class _Stack:
    def __init__(self, scenario: Scenario, radio: Radio, cell: Cell) -> None:
        self._scenario, self._radio, self._cell = scenario, radio, cell
        rng, shape = (
            np.random.default_rng([scenario.seed, 1]),
            (scenario.uplink_slots, scenario.ues),
        )
        self.outcome = Outcome(np.zeros(shape), np.zeros(shape), np.zeros(shape, np.bool_))
        self.period = max(round(scenario.srs_ms / 1e3 / (SLOT_S * UPLINK_EVERY)), 1)
        self._turns, self._start = (
            rng.integers(self.period, size=scenario.ues),
            int(rng.integers(_CYCLE)),
        )
        self._bursts, self._packets = _traffic(scenario, shape, rng)
        self._buffers, self._mean_bits = np.zeros(scenario.ues), np.full(scenario.ues, 100.0)
        self._crcs, self._failed = deque[tuple[int, Block, bool, dict[str, float]]](), list[Block]()
        self._payloads: dict[tuple[int, int], float] = {}
        """By UE and HARQ process."""
        for ue, prbs in enumerate(radio.headroom_prbs):
            cell.on_phr(
                self._slot(-self.period), ue, 10 * np.log10(prbs / scenario.prbs), scenario.prbs
            )

    def sound(self, now: int) -> None:
        due = np.flatnonzero(self._turns == now % self.period).tolist()
        for ue in due if self._scenario.reports != "none" else ():
            self._cell.on_srs(self._slot(now), ue, *self._radio.srs(ue, now * UPLINK_EVERY))

    def serve(self, now: int) -> None:
        while self._crcs and self._crcs[0][0] <= now:
            _, block, ack, measured = self._crcs.popleft()
            self._cell.on_crc(block.grant.slot, block.grant.rnti, ack, **measured)
            if not ack and block.grant.retransmission + 1 < _TRANSMISSIONS:
                self._failed.append(block)
            else:
                del self._payloads[block.grant.rnti, block.process]
        self._buffers += self._packets[now]
        waiting = np.where(self._bursts[now], np.inf, self._buffers)
        buffers = {ue: bits for ue, bits in enumerate(waiting.tolist()) if bits}
        weights, resend = (
            {ue: 1 / self._mean_bits[ue] for ue in buffers},
            [b.grant for b in self._failed],
        )
        grants = self._cell.schedule(self._slot(now), weights, buffers, resend=resend)
        for _, group in groupby(grants, lambda grant: grant.first_prb):
            blocks = [self._block(grant, waiting[grant.rnti]) for grant in group]
            for block, (ack, measured) in zip(
                blocks, self._radio.receive(now * UPLINK_EVERY, blocks), strict=True
            ):
                grant = block.grant
                self._crcs.append((now + _CRC_DELAY, block, ack, measured))
                self.outcome.bits[now, grant.rnti] = ack * self._payloads[grant.rnti, block.process]
                if not grant.retransmission:
                    self.outcome.said[now, grant.rnti], self.outcome.failed[now, grant.rnti] = (
                        grant.bler,
                        not ack,
                    )
        # An idle UE keeps its weight, or it would take the whole cell when it came back.
        change = (self.outcome.bits[now] - self._mean_bits) / _FAIRNESS
        self._mean_bits = np.maximum(self._mean_bits + change * (waiting > 0), 1)

    def _block(self, grant: Grant, waiting: float) -> Block:
        if grant.retransmission:
            block = next(block for block in self._failed if block.grant.rnti == grant.rnti)
            self._failed = [other for other in self._failed if other is not block]
            return block._replace(grant=grant)
        process = next(n for n in count() if (grant.rnti, n) not in self._payloads)
        self._payloads[grant.rnti, process] = bits = min(grant.tb_size, waiting)
        self._buffers[grant.rnti] = max(self._buffers[grant.rnti] - bits, 0)
        return Block(grant, process, [])

    def _slot(self, now: int) -> int:
        return (self._start + now * UPLINK_EVERY) % _CYCLE


def _traffic(
    scenario: Scenario, shape: tuple[int, int], rng: np.random.Generator
) -> tuple[NDArray[np.bool_], NDArray[np.float64]]:
    """When each UE is in a burst, and the bits of the small packets that reach it."""
    step_s, share = SLOT_S * UPLINK_EVERY, scenario.activity
    # At each of these a UE draws afresh, as it does at the start.
    draws = (rng.random(shape) < step_s / (_BURST_S * max(1 - share, 0.1))).cumsum(axis=0)
    bursts = np.take_along_axis(rng.random((shape[0] + 1, shape[1])) < share, draws, 0)
    return bursts, np.rint(10 ** rng.uniform(2.3, 3.7, shape)) * (
        rng.random(shape) < step_s / _PACKET_EVERY_S
    )
