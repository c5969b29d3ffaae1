"""Sends blocks' outcomes in batches, on a thread and connections of its own."""

import logging
import threading
from collections import deque
from typing import Any

from bmdr.errors import BmdrError, InvalidArgumentError, quoted
from bmdr.request.model_choice import parse_profile
from bmdr.request.scalars import fraction, switch
from bmdr.request.users import in_order
from bmdr.v1 import bmdr_pb2 as pb
from bmdr.wire.methods import MAX_OUTCOME_PROFILES, MAX_OUTCOMES
from bmdr_client.errors import ServerError
from bmdr_client.exchanges import plain_call

_PERIOD_SECONDS = 0.25
_TIMEOUT_SECONDS = 1.0
_MOST_WAITING = 2**16
_LONGEST_PROFILE = 64

_MOST_AT_ONCE = 2**20
_Block = tuple[str, float, bool]


def parse_outcomes(bler: Any, ack: Any, profile: Any) -> list[_Block]:
    name = parse_profile(profile) or ""
    if len(name) > _LONGEST_PROFILE or not name.isascii():
        raise InvalidArgumentError(f"profile: no profile can be called {quoted(profile)}")
    rates, acks = _listed("bler", bler), _listed("ack", ack)
    if len(rates) != len(acks):
        raise InvalidArgumentError(f"ack: {len(acks)} values for {len(rates)} of bler")
    return [(name, fraction("bler", b), switch("ack", a)) for b, a in zip(rates, acks, strict=True)]


def _listed(name: str, value: Any) -> list[Any]:
    values = in_order(name, value, _MOST_AT_ONCE)
    values = [value] if values is None else values
    if any(each is None for each in values):
        raise InvalidArgumentError(f"{name}: expected a value for each block, got None")
    return values


class Reporter:
    """``settings`` are those of a client."""

    def __init__(self, settings: dict[str, Any]) -> None:
        self._settings: dict[str, Any] = settings | {"timeout": _TIMEOUT_SECONDS}
        self._waiting: deque[_Block] = deque()
        self._lock, self._stopping = threading.Lock(), threading.Event()
        self._thread: threading.Thread | None = None
        self._is_failing = False
        self.dropped = 0

    def add(self, blocks: list[_Block]) -> None:
        with self._lock:
            room = _MOST_WAITING - len(self._waiting)
            self._waiting.extend(blocks[:room])
            self.dropped += max(len(blocks) - room, 0)
            if self._thread is None:
                self._stopping.clear()
                # No daemon, so that the last ones are sent when the program ends.
                self._thread = threading.Thread(target=self._run, name="outcomes", daemon=False)
                self._thread.start()

    def stop(self) -> None:
        """Once what is waiting has been sent."""
        self._stopping.set()

    def close(self) -> None:
        self.stop()
        if thread := self._thread:
            thread.join()

    def _run(self) -> None:
        from bmdr_client.blocking import Client

        client, last = None, False
        while True:
            last = last or self._stopping.wait(_PERIOD_SECONDS)
            last = last or not threading.main_thread().is_alive()
            while self._waiting:
                request, count = self._take()
                try:
                    client = client or Client(**self._settings)
                    client._take(plain_call, "ReportOutcomes", request)
                    self._is_failing = False
                except (BmdrError, ServerError) as error:
                    self._drop(count, error, last)
                if count < MAX_OUTCOMES and not last:
                    break
            with self._lock:
                if last and not self._waiting:
                    self._thread = None
                    break
        if client is not None:
            client.close()

    def _take(self) -> tuple[pb.ReportOutcomesRequest, int]:
        request, entries, count = pb.ReportOutcomesRequest(), dict[str, Any](), 0
        while self._waiting and count < MAX_OUTCOMES and len(entries) < MAX_OUTCOME_PROFILES:
            profile, bler, ack = self._waiting.popleft()
            if profile not in entries:
                entries[profile] = request.blocks.add(profile=profile)
            entries[profile].bler.append(bler)
            entries[profile].ack.append(ack)
            count += 1
        return request, count

    def _drop(self, count: int, error: Exception, and_the_rest: bool) -> None:
        if not self._is_failing:
            logging.getLogger("bmdr.client").warning("outcomes are being dropped: %s", error)
        self._is_failing = True
        with self._lock:
            self.dropped += count + and_the_rest * len(self._waiting)
            if and_the_rest:
                self._waiting.clear()
