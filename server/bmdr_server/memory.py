"""How much memory the process has, and how it is shared out."""

import ctypes
import logging
import mmap
import os
import sys

from bmdr.kernels.cpu import container_limit
from bmdr_server.logs import log
from bmdr_server.settings import Settings

MIB = 2**20
_OWN_MIB = 430
"""With room for five of the largest messages, this makes the default 750 MiB."""
_CONTAINER_SHARE = 0.85
_LEAST_ROOM = 32 * MIB
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3
_LIBC = ctypes.CDLL(None) if sys.platform == "linux" else None


class Memory:
    """Between the idle server and the ceiling lie the requests that have been admitted, those
    that are arriving, and the two copies that gRPC makes of a message once it is whole."""

    def __init__(self, settings: Settings) -> None:
        self.ceiling = ceiling(settings, container_limit("memory.max"))
        self.arriving = 0
        """Bytes that gRPC has been given, and has not yet handed over as messages."""
        self.promised = 0
        """Bytes that the admitted requests may need."""
        self._settings = settings
        self._statm = os.open("/proc/self/statm", os.O_RDONLY) if _LIBC else None
        if _LIBC is not None and hasattr(_LIBC, "mallopt"):
            # By default each thread would keep up to 64 MiB that it has freed.
            _LIBC.mallopt(_M_MMAP_THRESHOLD, 4 * MIB)
            _LIBC.mallopt(_M_TRIM_THRESHOLD, 8 * MIB)
        self._share_out()

    def resident(self) -> int:
        """Bytes; 0 where the system does not tell."""
        if self._statm is None:
            return 0
        return int(os.pread(self._statm, 64, 0).split()[1]) * mmap.PAGESIZE

    def grown(self) -> int:
        return max(self.resident() - self._idle, 0)

    def spare(self) -> int:
        """What is left of ``usable``, by the books or as measured, whichever is less."""
        return self.usable - max(self.arriving + self.promised, self.grown())

    def trim(self) -> None:
        """Hand freed memory back to the system, so that it no longer counts as resident."""
        if _LIBC is not None and hasattr(_LIBC, "malloc_trim"):
            _LIBC.malloc_trim(0)

    def tidy(self) -> None:
        """Trim, unless there is plenty of room: memory that is handed back is slow to get again."""
        if self.grown() > self.usable - self.admitted:
            self.trim()

    def settle(self) -> None:
        """Take what the process holds now as the size of the idle server."""
        self.trim()
        self._share_out()
        if self.room < 4 * self._settings.max_message_mib * MIB:
            advice = "the largest messages may be refused; raise --max-memory-mib"
            log(logging.WARNING, "little_memory", spare_mib=self.room // MIB, advice=advice)

    def _share_out(self) -> None:
        self._idle, message = self.resident(), self._settings.max_message_mib * MIB
        self.room = max(self.ceiling - self._idle, _LEAST_ROOM)
        self.usable = usable = max(self.room - 2 * message - _LEAST_ROOM, self.room // 3)
        """For the requests that are arriving and those that have been admitted, together."""
        self.admitted = usable * 3 // 4
        """For all the requests that are queued or running."""
        self.one_request = max(usable * 6 // 7, self.room // 2)
        """For a request that has its lane to itself."""


def ceiling(settings: Settings, container: list[int]) -> int:
    """The bytes that the process must stay within."""
    if settings.max_memory_mib is not None:
        return settings.max_memory_mib * MIB
    more = max(settings.max_in_flight_mib - Settings.model_fields["max_in_flight_mib"].default, 0)
    wanted: int = (_OWN_MIB + 5 * max(settings.max_message_mib, 64) + 3 * more) * MIB
    return min([wanted, *(int(limit * _CONTAINER_SHARE) for limit in container)])
