"""Opens a file by its content, and lists its arrays."""

import errno
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from bmdr.errors import BmdrError, InvalidArgumentError, quoted
from bmdr.files.fapi import is_fapi, read_fapi
from bmdr.files.raw import read_raw
from bmdr.files.variable import Variable, numeric

_HDF5 = b"\x89HDF\r\n\x1a\n"


@contextmanager
def blaming(path: Path) -> Iterator[None]:
    """Name the file in any error. Its parsers raise nearly every kind when it is damaged."""
    try:
        yield
    except Exception as error:
        if isinstance(error, BmdrError):
            cause = str(error)
        elif isinstance(error, MemoryError) or getattr(error, "errno", None) == errno.ENOMEM:
            cause = "there is not enough memory to read it"
        elif isinstance(error, OSError) and error.filename:
            cause = str(error.strerror)
        else:
            cause = (
                f"it is damaged or cut short ({type(error).__name__}: {quoted(str(error), 160)})"
            )
        raise InvalidArgumentError(f"{str(path)!r}: {cause}") from error


def list_variables(
    path: Path,
    stack: ExitStack,
    max_gib: float,
    var: str | None,
    shape: tuple[int, ...] | None = None,
) -> list[Variable]:
    """The file's numeric arrays. Some formats list only those near ``var``, to read less."""
    with path.open("rb") as file:
        if not file.seekable():
            raise InvalidArgumentError("it is a pipe; save it to a file first")
        head = file.read(4104)
    if not head:
        raise InvalidArgumentError("it is empty")
    kind, wanted = _format(head), var.split(",") if var else []
    # Some readers are imported when needed: h5py and SciPy take longer to load than a prediction.
    if shape is not None:
        if kind is not None:
            raise InvalidArgumentError(f"--shape is for raw samples, and this is a {kind} file")
        found = read_raw(path, stack, shape)
    elif kind == "NumPy":
        from bmdr.files.numpy_files import read_npy, read_npz

        found = (read_npz if head.startswith(b"PK") else read_npy)(path, stack)
    elif kind == "HDF5":
        from bmdr.files.hdf5 import read_hdf5

        found = read_hdf5(path, stack, head.startswith(b"MATLAB"), wanted)
    elif kind == "MATLAB":
        from bmdr.files.matlab import read_matlab

        found = read_matlab(path, stack, wanted, max_gib)
    elif kind == "NetCDF":
        from bmdr.files.netcdf import read_netcdf

        found = read_netcdf(path)
    else:
        from bmdr.files.channel_table import read_csv

        _refuse_known(head)
        found = read_fapi(path, stack) if is_fapi(head) else read_csv(path, max_gib)
    return [usable for variable in found if (usable := numeric(variable)) is not None]


def _format(head: bytes) -> str | None:
    if head.startswith((b"\x93NUMPY", b"PK\x03\x04", b"PK\x05\x06")):
        return "NumPy"
    if any(head.startswith(_HDF5, offset) for offset in (0, 512, 1024, 2048, 4096)):
        return "HDF5"
    if head[124:128] in (b"\x00\x01IM", b"\x01\x00MI"):
        return "MATLAB"
    if head.startswith((b"CDF\x01", b"CDF\x02")):
        return "NetCDF"
    printable = not head.translate(None, bytes(range(32, 127)) + b"\t\r\n")
    return "text" if printable and b"\n" in head else None


def _refuse_known(head: bytes) -> None:
    if head.startswith((b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05")):
        raise InvalidArgumentError("it is a pickle, which could run code; use numpy.save instead")
    if head.startswith(b"\x1f\x8b"):
        raise InvalidArgumentError("it is compressed with gzip; unpack it first")
    if head.startswith(b"CDF\x05"):
        raise InvalidArgumentError("it is in NetCDF's CDF-5 format; convert it: nccopy -k nc4")
    if head.startswith(b"# Created by Octave"):
        raise InvalidArgumentError("it is in Octave's text format; save it with 'save -v7'")
