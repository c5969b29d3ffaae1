"""Writes that a reader sees whole or not at all, even if the writer is killed."""

import errno
import io
import os
import signal
import stat
import threading
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """Open a temporary file that takes the place of ``path`` once the block has succeeded.

    It goes where a symbolic link leads, with the old file's mode and owner. A pipe gets its bytes.
    """
    check_replaceable(path)
    if path.exists() and not path.is_file():
        yield (content := io.BytesIO())
        path.write_bytes(content.getbuffer())
        return
    target = Path(os.path.realpath(path))
    partial = target.with_name(f".{uuid.uuid4().hex}.partial")
    with _removed_at_the_end(partial), partial.open("x+b") as file:
        with suppress(FileNotFoundError):
            old = target.stat()
            for owner in ((-1, old.st_gid), (old.st_uid, -1)):
                with suppress(OSError):  # Only root may give a file away.
                    os.fchown(file.fileno(), *owner)
            partial.chmod(stat.S_IMODE(old.st_mode))
        yield file
        file.flush()
        os.fsync(file.fileno())
        partial.replace(target)


def check_replaceable(path: Path) -> None:
    """A rename would replace a read-only file, and so would root."""
    if path.exists() and not (path.stat().st_mode & 0o222 and os.access(path, os.W_OK)):
        raise PermissionError(errno.EACCES, "it is read-only", str(path))


@contextmanager
def _removed_at_the_end(path: Path) -> Iterator[None]:
    """Also where SIGTERM ends the process, which unwinds nothing."""

    def terminate(*_: object) -> None:
        path.unlink(missing_ok=True)
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        signal.raise_signal(signal.SIGTERM)

    is_main = threading.current_thread() is threading.main_thread()
    if handles := is_main and signal.getsignal(signal.SIGTERM) is signal.SIG_DFL:
        signal.signal(signal.SIGTERM, terminate)
    try:
        yield
    finally:
        path.unlink(missing_ok=True)
        if handles:
            signal.signal(signal.SIGTERM, signal.SIG_DFL)
