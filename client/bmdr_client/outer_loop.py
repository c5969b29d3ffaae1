"""Outer-loop link adaptation. It lives with the scheduler, so that servers keep no state."""

from collections.abc import Hashable, Iterable

from bmdr.errors import InvalidArgumentError, quoted
from bmdr.nr.mcs_tables import TABLES
from bmdr.request.allocation import parse_tables
from bmdr.request.mcs import parse_max_mcs, parse_target
from bmdr.request.scalars import positive, switch, whole_number
from bmdr.request.users import as_list

_LIMIT_DB = 20.0
_MOST_USERS = 2**16


class OuterLoop:
    """Moves each user's ``offset_db`` until its block error rate meets the target.

    A NACK lowers the offset by ``step_db``, and an ACK raises it by
    ``step_db * target_bler / (1 - target_bler)``, so the two balance at the target. Offsets stay
    within 20 dB of 0.

    Args:
        target_bler: as passed to :meth:`~bmdr.Predictor.select_mcs`: a fraction.
        step_db: in dB. Larger follows changes sooner, and wanders more.
        table: the MCS table in use, 1, 2 or 3. With a profile, give the one that it sets.
        max_mcs: the highest index that may be chosen; default: the table's.

    >>> loop, rntis = bmdr_client.OuterLoop(target_bler=0.1), [17, 18, 19, 20]
    >>> with bmdr_client.Client("127.0.0.1:50051") as client:
    ...     links = client.select_mcs(h, prbs=6, offset_db=loop.offsets(rntis))
    >>> for rnti, mcs, ack in zip(rntis, links.mcs, [True, True, False, True]):
    ...     loop.update(rnti, mcs, ack)
    >>> np.round(loop.offsets(rntis), 2)
    array([ 0.06,  0.06, -0.5 ,  0.06])
    """

    def __init__(
        self,
        target_bler: float = 0.1,
        step_db: float = 0.5,
        table: int = 1,
        max_mcs: int | None = None,
    ) -> None:
        self._target = parse_target(target_bler)
        self._step_db, [self._table] = positive("step_db", step_db, "dB"), parse_tables(table, 1)
        self._max_mcs = parse_max_mcs(max_mcs, 1)
        self._offsets: dict[Hashable, float] = {}

    def offsets(self, users: Iterable[Hashable]) -> list[float]:
        """The ``offset_db`` of each of these users, in dB. A new one has 0.

        Args:
            users: each named by any key, such as its RNTI.
        """
        if (listed := as_list("users", users, _MOST_USERS)) is None:
            raise InvalidArgumentError(f"users: expected a list, got {quoted(users)}")
        return [self._offsets.get(user, 0.0) for user in listed]

    def update(
        self,
        user: Hashable,
        mcs: int | None,
        ack: bool,
        *,
        target_bler: float | None = None,
        table: int | None = None,
        max_mcs: int | None = None,
    ) -> None:
        """Take in the outcome of a first transmission.

        An ACK at the highest MCS that the user may have, and a NACK at the lowest, change nothing.
        No MCS could follow the offset there, and it would have to come all the way back.

        Args:
            user: its key, as for :meth:`offsets`.
            mcs: the index that it sent with; None counts as 0.
            ack: whether the block decoded: True or 1, False or 0. A code for DTX is neither.
            target_bler: this user's own; default: the loop's.
            table: this user's own; default: the loop's.
            max_mcs: this user's own; default: the loop's.
        """
        if ack is None:
            raise InvalidArgumentError("ack: expected True or False, got None")
        ack = switch("ack", ack)
        target = self._target if target_bler is None else parse_target(target_bler)
        top = len(TABLES[self._table if table is None else parse_tables(table, 1)[0]]) - 1
        [cap] = parse_max_mcs(max_mcs, 1) or self._max_mcs or [top]
        index = 0 if mcs is None else whole_number("mcs", mcs, 0, top)
        if index < min(cap, top) if ack else index > 0:
            step = self._step_db * (target / (1 - target) if ack else -1)
            moved = self._offsets.get(user, 0.0) + step
            self._offsets[user] = min(max(moved, -_LIMIT_DB), _LIMIT_DB)

    def forget(self, user: Hashable) -> None:
        """Drop a user that has left.

        Args:
            user: its key, which need not be known.

        >>> loop = bmdr_client.OuterLoop()
        >>> loop.update(17, mcs=9, ack=False)
        >>> loop.forget(17)
        >>> loop.offsets([17])
        [0.0]
        """
        self._offsets.pop(user, None)
