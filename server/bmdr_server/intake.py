"""Decides which connections may send, so that what arrives fits. For the event loop alone.

Bytes are booked before gRPC gets them, and until it hands over their message. A message's size is
not known until it is whole, and if all the large ones advanced together none might finish. So when
room is short, only connections that hold little go on, and the others take turns.
"""

import asyncio
import logging
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, TypeAlias

from grpc import StatusCode

from bmdr_server.logs import log
from bmdr_server.memory import MIB, Memory
from bmdr_server.metrics import Metrics
from bmdr_server.status import full

WINDOW_BYTES = 2**19
"""What a client may send on a call before its message is asked for."""
_LOOK_SECONDS = 0.05
_PATIENCE_SECONDS = 5.0
_TRICKLE_BYTES = 8 * MIB
_OVERDRAFT_BYTES = 128 * MIB
_TIDY_BYTES = 8 * MIB
_MEASURE_BYTES = 2 * MIB

_Refuse: TypeAlias = Callable[[tuple[StatusCode, str]], None]


@dataclass(eq=False, slots=True)
class Sender:
    """A client's connection."""

    peer: str
    address: str
    resume: Callable[[], None]
    cut: Callable[[], None]
    held: int = 0
    """Its share of the bytes that are arriving."""
    reads: dict[_Refuse, None] = field(default_factory=dict)
    """The way to refuse each message that is awaited, the oldest first."""


class Intake:
    def __init__(self, memory: Memory, metrics: Metrics) -> None:
        self.senders: dict[str, Sender] = {}
        """By the name that gRPC gives as a call's peer."""
        self._memory, self._metrics = memory, metrics
        self._loop = asyncio.get_running_loop()
        self._paused: dict[Sender, float] = {}
        """And since when."""
        self._turn: Sender | None = None
        self._looking = False
        self._progress = self._untidy = 0
        self._unmeasured = 0
        """Bytes that small senders may still bring before the process is measured again."""

    def open(
        self, peer: str, address: str, resume: Callable[[], None], cut: Callable[[], None]
    ) -> Sender:
        self.senders[peer] = Sender(peer, address, resume, cut)
        return self.senders[peer]

    def close(self, sender: Sender) -> None:
        del self.senders[sender.peer]
        self._paused.pop(sender, None)
        self._book(sender, 0)

    def allows(self, sender: Sender) -> bool:
        """Whether it may send a chunk now. If not, it is resumed when it may."""
        if self._unmeasured > 0 and sender.held < WINDOW_BYTES:
            return True
        spare = self._memory.spare()
        self._unmeasured = min(spare, _MEASURE_BYTES)
        if self._fits(sender, spare):
            return True
        self._paused[sender] = self._loop.time()
        self._look_later()
        return False

    def count(self, sender: Sender, size: int) -> None:
        self._book(sender, sender.held + size)
        self._unmeasured -= size
        if sender is self._turn:
            self._progress += size

    async def read(self, sender: Sender, context: Any, refuse: _Refuse) -> Any:
        """The call's next message. Until it is whole, it may be refused to make room."""
        sender.reads[refuse] = None
        try:
            data = await context.read()
        finally:
            sender.reads.pop(refuse, None)
        size = len(data) if isinstance(data, bytes) else 0
        framing = 1024 + size // 256
        self._book(sender, max(sender.held - size - framing, 0) if sender.reads else 0)
        self._untidy += size
        if self._untidy > _TIDY_BYTES:
            # gRPC's buffers are free now, but would still count while the next message is copied.
            self._untidy = 0
            self._memory.tidy()
        if not size:
            self._look_later()  # gRPC may have dropped a part of a message.
        if sender is self._turn:
            self._turn = None
            self._loop.call_soon(self._resume)
        return data

    def _book(self, sender: Sender, held: int) -> None:
        self._memory.arriving += held - sender.held
        sender.held = held

    def _fits(self, sender: Sender, spare: int) -> bool:
        usable, arriving = self._memory.usable, self._memory.arriving
        if sender.held < WINDOW_BYTES or not sender.reads:
            # A process that has grown for other reasons must still hear its health checks.
            return spare > (-_OVERDRAFT_BYTES if arriving < _TRICKLE_BYTES else 0)
        if arriving < usable // 4 and spare > usable // 3:
            return True
        self._turn = self._turn or sender
        return sender is self._turn and spare > self._reserve

    @property
    def _reserve(self) -> int:
        """Kept for small requests."""
        return self._memory.usable // 10

    def _resume(self) -> None:
        """The turn goes to the one that holds the most, which is likely the nearest to its end."""
        spare = self._memory.spare()
        for sender in sorted(self._paused, key=lambda each: -each.held):
            if self._fits(sender, spare):
                del self._paused[sender]
                sender.resume()

    def _look_later(self) -> None:
        if not self._looking:
            self._looking = True
            self._loop.call_later(_LOOK_SECONDS, self._look)

    def _look(self) -> None:
        self._looking = False
        self._memory.tidy()
        self._write_off()
        if self._progress < WINDOW_BYTES and self._turn not in self._paused:
            self._turn = None  # A slow sender must not hold up the others.
        self._progress = 0
        self._resume()
        if self._paused:
            self._look_later()
            if self._memory.spare() + self._memory.promised <= self._reserve:
                # Even once the admitted work is done, no message could be finished.
                most = max(self.senders.values(), key=lambda each: each.held)
                self._shed(most, keep=len(most.reads) // 2)
        for sender, since in list(self._paused.items()):
            if self._loop.time() - since > _PATIENCE_SECONDS:
                self._paused[sender] = self._loop.time()
                self._shed(sender, keep=0)

    def _write_off(self) -> None:
        """gRPC does not tell what it drops, but it cannot hold more than the process has grown."""
        arriving, grown = self._memory.arriving, self._memory.grown()
        if arriving > grown:
            for sender in self.senders.values():
                self._book(sender, sender.held * grown // arriving)

    def _shed(self, sender: Sender, keep: int) -> None:
        """Refuse its newer messages. If it has none to refuse, it is cut."""
        refused = list(sender.reads)[keep:]
        self._metrics.shed.labels("memory").inc(len(refused) or 1)
        for refuse in refused:
            del sender.reads[refuse]
            refuse(full("too many bytes are arriving at once"))
        if not refused:
            sender.cut()
            log(logging.WARNING, "connections_cut", count=1, reason="memory", client=sender.address)
