"""One verified ONNX file, and the session that runs it."""

import hashlib
import weakref
from functools import cached_property
from pathlib import Path

import numpy as np
import onnxruntime
from numpy.typing import NDArray

from bmdr.errors import RegistryError, quoted
from bmdr.registry.fused import Fused, fuse
from bmdr.registry.manifest import NetworkEntry
from bmdr.registry.onnx_outline import has_external_weights

INPUT_NAME = "input"
OUTPUT_NAME = "output"
_MAX_BYTES = 256 * 2**20
_TOLERANCE = 2e-3
_PRODUCT_COST, _BYTE_COST = 1.2e-5, 1.5e-5


class Network:
    """Holds the file's bytes, so that later changes to the folder cannot reach it."""

    def __init__(self, name: str, data: bytes) -> None:
        self.name = name
        self.size = len(data)
        self._packed_cost: float | None = None
        self._data = data
        self._fused: dict[tuple[int, ...], Fused | None] = {}

    @cached_property
    def _session(self) -> onnxruntime.InferenceSession:
        # One thread and no pool: requests run side by side, and nothing spins between them.
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = options.inter_op_num_threads = 1
        options.enable_cpu_mem_arena = options.enable_mem_pattern = False
        options.log_severity_level = 4
        return onnxruntime.InferenceSession(self._data, options, ["CPUExecutionProvider"])

    def run(self, inputs: NDArray[np.float32], width: int) -> NDArray[np.float32]:
        """[len(inputs), width], all finite."""
        if inputs.ndim != 2 or (fused := self.fused(inputs.shape[1], width)) is None:
            outputs = self.in_runtime(inputs, width)
        else:
            outputs = fused.run(np.ascontiguousarray(inputs, np.float32))
        if np.count_nonzero(np.isfinite(outputs)) < outputs.size:
            raise RegistryError(f"{self.name} gives outputs that are not finite")
        return outputs

    def row_cost(self, passes: int = 1) -> float:
        """Roughly the microseconds for one row, which meets the weights so many times."""
        return self._packed_cost or _BYTE_COST * self.size * passes

    def fused(self, inputs: int, width: int) -> Fused | None:
        """The packed form, if it has one. It lives as long as the network."""
        if (inputs, width) not in self._fused:
            self._fused.setdefault((inputs, width), self._checked_fusion(inputs, width))
        return self._fused[inputs, width]

    def _checked_fusion(self, inputs: int, width: int) -> Fused | None:
        """The file decides what a network means, so its runtime must agree."""
        if (fused := fuse(self._data, inputs, width)) is None:
            return None
        probe = fused.example(16, inputs)
        expected = self.in_runtime(probe, width)
        if not np.allclose(
            fused.run(probe), expected, 0, _TOLERANCE * (1 + np.abs(expected).max())
        ):
            return None
        self.__dict__.pop("_session", None)
        self._packed_cost = _PRODUCT_COST * fused.products
        return fused

    def in_runtime(self, inputs: NDArray[np.float32], width: int) -> NDArray[np.float32]:
        try:
            outputs: NDArray[np.float32] = self._session.run(None, {INPUT_NAME: inputs})[0]
        except Exception as error:  # ONNX Runtime's exceptions share no other base.
            raise RegistryError(f"{self.name} does not run: {quoted(str(error), 300)}") from error
        if getattr(outputs, "shape", ()) != (len(inputs), width) or outputs.dtype != np.float32:
            raise RegistryError(f"{self.name} does not give {width} float32 outputs for each row")
        return outputs


# By checksum, so that a reload keeps the sessions of the files that did not change.
_loaded: weakref.WeakValueDictionary[str, Network] = weakref.WeakValueDictionary()


def load_network(folder: Path, entry: NetworkEntry) -> Network:
    name = f"model file {quoted(entry.file, 160)}"
    where = f"registry {str(folder)!r}: {name}"
    try:
        path = (folder / entry.file).resolve()
        inside = path.is_relative_to(folder.resolve()) and not Path(entry.file).is_absolute()
        usable = inside and path.is_file() and path.stat().st_size <= _MAX_BYTES
        data = path.read_bytes() if usable else None
    except (OSError, ValueError, RuntimeError) as error:
        raise RegistryError(f"{where} cannot be read: {error}") from error
    if not inside:
        raise RegistryError(f"{where} is not a relative path inside the registry")
    if data is None:
        raise RegistryError(f"{where} is missing, or larger than {_MAX_BYTES >> 20} MiB")
    if hashlib.sha256(data).hexdigest() != entry.sha256:
        raise RegistryError(f"{where} does not match its checksum: it is damaged or half copied")
    if has_external_weights(data):
        raise RegistryError(
            f"{where} keeps weights in another file, which its checksum does not cover; "
            "export it as one file"
        )
    return _loaded.setdefault(entry.sha256, Network(name, data))
