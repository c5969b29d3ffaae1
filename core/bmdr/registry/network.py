"""One verified ONNX file, and the session that runs it."""

import hashlib
import weakref
from functools import cached_property
from pathlib import Path

import numpy as np
import onnxruntime
from numpy.typing import NDArray

from bmdr.errors import RegistryError, quoted
from bmdr.registry.exported import Form
from bmdr.registry.fused import Fused, fuse
from bmdr.registry.manifest import NetworkEntry
from bmdr.registry.onnx_outline import has_external_weights

BUNDLED = Path(__file__).parents[1] / "models"
_MAX_BYTES = 256 * 2**20
_MEAN_ROUNDING, _MOST_ROUNDING = 0.01, 0.2
"""Of an output, by the fused kernel: about twice the worst bundled network's. The mean is of
the example rows that are not shifted."""
_PRODUCT_COST, _BYTE_COST = 1.2e-5, 1.5e-5


class Network:
    """Holds the file's bytes, so that later changes to the folder cannot reach it.

    It is fused only if it is our own export for ``form``, and its weights suit 16 bits. Those of a
    ``bundled`` one are known to, which halves the time of a server's start.
    """

    def __init__(
        self, name: str, data: bytes, form: Form | None = None, bundled: bool = False
    ) -> None:
        self.name, self._data, self._form, self._bundled = name, data, form, bundled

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
        if (fused := self.packed) is None:
            outputs = self.in_runtime(inputs, width)
        else:
            outputs = fused.run(np.ascontiguousarray(inputs, np.float32))
        if np.count_nonzero(np.isfinite(outputs)) < outputs.size:
            raise RegistryError(f"{self.name} gives outputs that are not finite")
        return outputs

    def row_cost(self, passes: int = 1) -> float:
        """Roughly the microseconds for one row, which meets the weights so many times."""
        fused = self.packed
        return _PRODUCT_COST * fused.products if fused else _BYTE_COST * len(self._data) * passes

    @cached_property
    def address(self) -> int:
        """Of its packed weights; 0 if it is not fused."""
        return int(self.packed.words.ctypes.data) if self.packed else 0

    @cached_property
    def packed(self) -> Fused | None:
        """It lives as long as the network."""
        if (form := self._form) is None or (fused := fuse(self._data, form)) is None:
            return None
        if not (self._bundled or self.agrees_with(fused, form)):
            return None
        self.__dict__.pop("_session", None)
        # Threads that race must all get the one that stays, as they keep its address.
        return self.__dict__.setdefault("packed", fused)  # type: ignore[no-any-return]

    def agrees_with(self, fused: Fused, form: Form) -> bool:
        rows = fused.example(256, form.inputs)
        with np.errstate(all="ignore"):
            errors = abs(fused.run(rows) - self.in_runtime(rows, form.outputs))
        mean = errors[::2].mean(axis=0).max()
        return bool(errors.max() < _MOST_ROUNDING and mean < _MEAN_ROUNDING)

    def in_runtime(self, inputs: NDArray[np.float32], width: int) -> NDArray[np.float32]:
        try:
            outputs = self._session.run(self._ends[1], {self._ends[0]: inputs})[0]
        except Exception as error:  # ONNX Runtime's exceptions share no other base.
            raise RegistryError(f"{self.name} does not run: {quoted(str(error), 300)}") from error
        if getattr(outputs, "shape", ()) != (len(inputs), width) or outputs.dtype != np.float32:
            array = isinstance(outputs, np.ndarray)
            found = f"{outputs.dtype} {list(outputs.shape)}" if array else "no tensor"
            raise RegistryError(f"{self.name} gives {found}, not float32 {[len(inputs), width]}")
        return np.ascontiguousarray(outputs)

    @cached_property
    def _ends(self) -> tuple[str, list[str]]:
        """The names of its input, and of the output to ask for."""
        given, made = self._session.get_inputs(), [end.name for end in self._session.get_outputs()]
        if len(given) != 1 or (len(made) != 1 and "output" not in made):
            raise ValueError("it needs one input, and one output or one that is named output")
        if given[0].shape and isinstance(rows := given[0].shape[0], int):
            raise ValueError(f"its batch size is fixed at {rows}; make the first axis dynamic")
        return given[0].name, made if len(made) == 1 else ["output"]


# By checksum and form, so that a reload keeps the sessions of the files that did not change.
_loaded: weakref.WeakValueDictionary[object, Network] = weakref.WeakValueDictionary()


def load_network(folder: Path, entry: NetworkEntry, form: Form | None = None) -> Network:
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
    return _loaded.setdefault((entry.sha256, form), Network(name, data, form, folder == BUNDLED))
