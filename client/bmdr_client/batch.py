"""Several questions in one call."""

from typing import Any

from bmdr.errors import BmdrError
from bmdr.request.api import Api
from bmdr.request.questions import Given, Question
from bmdr.request.scalars import switch
from bmdr.v1 import bmdr_pb2 as pb
from bmdr_client.items import read_outcome, write_item


class Batch(Api[int, int, int, int, int, int]):
    """Collects questions for :meth:`Client.send`. Each method returns the position of its result.

    A bad question fails alone: its exception takes the place of its result.

    Args:
        iq16: round channels to 16-bit I/Q, which halves their size.

    >>> batch = bmdr_client.Batch()
    >>> good, bad = batch.select_mcs(h, prbs=6, max_mcs=9), batch.select_mcs(h, prbs=0)
    >>> with bmdr_client.Client("127.0.0.1:50051") as client:
    ...     results = client.send(batch)
    >>> len(batch), results[good].mcs, type(results[bad]).__name__
    (2, [9, 9, 9, 9], 'InvalidArgumentError')
    """

    def __init__(self, *, iq16: bool = False) -> None:
        self._iq16 = switch("iq16", iq16)
        self._request = pb.BatchRequest()
        self._refusals: list[BmdrError | None] = []

    def __len__(self) -> int:
        return len(self._refusals)

    def _ask(self, kind: type[Question], given: Given) -> int:
        item = pb.Item(id=str(len(self)))
        try:
            write_item(kind, given, self._iq16, item)
        except BmdrError as error:
            self._refusals.append(error)
        else:
            self._request.items.append(item)
            self._refusals.append(None)
        return len(self) - 1

    def _results(self, outcomes: list[pb.Outcome]) -> list[Any]:
        results: list[Any] = list(self._refusals)
        for outcome in outcomes:
            results[int(outcome.id)] = read_outcome(outcome)
        return results
