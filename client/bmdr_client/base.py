"""What the two clients share: their settings, and connections that belong to one process."""

import weakref
from collections.abc import Sequence
from copy import deepcopy

from numpy.typing import ArrayLike

from bmdr.request.scalars import positive, switch, whole_number
from bmdr_client import connection
from bmdr_client.attempts import Attempts
from bmdr_client.connection import Connector, Tls
from bmdr_client.forks import OfThisProcess, check_may_connect
from bmdr_client.replicas import Replicas
from bmdr_client.reporter import Reporter, parse_outcomes


class BaseClient:
    def __init__(
        self,
        address: str | Sequence[str] = connection.DEFAULT_ADDRESS,
        *,
        timeout: float = connection.DEFAULT_TIMEOUT,
        retries: int = connection.DEFAULT_RETRIES,
        tls: Tls | None = None,
        iq16: bool = False,
    ) -> None:
        self._addresses, self._iq16 = connection.parse_addresses(address), switch("iq16", iq16)
        self._timeout = positive("timeout", timeout, "seconds")
        self._retries = whole_number("retries", retries, 0, 2**63)
        self._connector = Connector(tls)  # Which refuses bad files now.
        self._connected, self._reporter = OfThisProcess[Replicas](), OfThisProcess[Reporter]()

    def report_outcome(self, bler: ArrayLike, ack: ArrayLike, profile: str | None = None) -> None:
        """Tell the server how blocks fared, so that its metrics show if the predictions come true.

        It never waits, so there is nothing to await: a thread sends the outcomes four times a
        second, and when the client is closed. No answer changes by them.

        Args:
            bler: the ``conditional_bler`` that was predicted for a block, or a list for several.
            ack: whether its CRC passed, or a list as long. A code for DTX is neither.
            profile: that of the question; default, none.

        >>> with bmdr_client.Client("127.0.0.1:50051") as client:
        ...     links = client.select_mcs(h, prbs=6, profile="ocudu")
        ...     client.report_outcome(links.conditional_bler, [True, True, False, True], "ocudu")
        """
        self._reporter.get(self._new_reporter).add(parse_outcomes(bler, ack, profile))

    @property
    def dropped_outcomes(self) -> int:
        """How many of this process's reported blocks no server has taken, and none will.

        >>> bmdr_client.Client("127.0.0.1:50051").dropped_outcomes
        0
        """
        return self._reporter.get(self._new_reporter).dropped

    def _new_reporter(self) -> Reporter:
        reporter = Reporter(
            {"address": self._addresses, "retries": self._retries, "tls": self._connector.tls}
        )
        weakref.finalize(self, reporter.stop)
        return reporter

    def _begin(self) -> Attempts:
        check_may_connect()
        (replicas := self._connected.get(self._connect)).tend()
        return Attempts(replicas, self._timeout, self._retries)

    def _connect(self) -> Replicas:
        (connect := deepcopy(self._connector)).refresh()
        return Replicas(self._addresses, connect, self._timeout)

    def _close(self) -> None:
        self._reporter.get(self._new_reporter).close()
        if replicas := self._connected.pop():
            replicas.close()
