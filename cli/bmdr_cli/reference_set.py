"""Files of channels with their true BMDRs, for ``bmdr evaluate``."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bmdr.errors import InvalidArgumentError, quoted
from bmdr.files.channel_file import open_channels, read_array, variable_names
from bmdr.request.modulation import bits_per_symbol
from bmdr_cli.channel_input import stacked_matrices
from bmdr_cli.flags import Backend

_VALUES_AT_ONCE = 2**20


@dataclass(frozen=True)
class Truth:
    h: NDArray[Any]
    streams: tuple[int, ...]
    modulation: NDArray[np.int64]
    """[rows, users]."""
    covariance: NDArray[Any] | None
    values: dict[str, NDArray[np.float64]]
    """[rows, users], by detector."""
    description: str
    warnings: tuple[str, ...]

    def detectors(self, wanted: str | None) -> list[str]:
        if not self.values or (wanted is not None and wanted not in self.values):
            raise InvalidArgumentError(
                f"the file has no true BMDRs for {quoted(wanted) if wanted else 'any detector'}: "
                f"expected an array of shape {self.modulation.shape}, in [0, 1], named after it"
            )
        return list(self.values) if wanted is None else [wanted]


def read_truth(path: Path, var: str | None, axes: str | None, max_gib: float) -> Truth:
    names = variable_names(path, max_gib)
    if "modulation" not in names:
        raise InvalidArgumentError(
            f"{str(path)!r}: no array 'modulation'; expected h [rows, rx, users], modulation "
            "[rows, users], and true BMDRs [rows, users] named after their detector"
        )
    var = var or next((name for name in ("h", "H") if name in names), None)
    with open_channels(path, var=var, axes=axes, max_gib=max_gib, warn=False) as file:
        h, shape = file.read(), (file.shape[0], len(file.streams))
    if not np.isfinite(h).all():
        where = file.locate(*np.argwhere(~np.isfinite(h))[0].tolist())
        raise InvalidArgumentError(f"{str(path)!r}: the value of h at {where} is not finite")
    modulation, _ = read_array(path, "modulation", max_gib)
    if modulation.shape not in (shape, shape[1:], (1, shape[1])) and modulation.size != 1:
        raise InvalidArgumentError(f"modulation: shape {modulation.shape} is not {shape}, as h has")
    for value in np.unique(modulation).tolist():
        bits_per_symbol(value)
    covariance, values = None, {}
    for name in names:
        if name == "covariance":
            covariance = stacked_matrices(name, *read_array(path, name, max_gib), *h.shape[:2])
        elif name not in (*(var or "").split(","), "modulation"):
            array, _ = read_array(path, name, max_gib)
            if array.shape == shape and array.dtype.kind == "f":
                if not ((array >= 0) & (array <= 1)).all():
                    raise InvalidArgumentError(f"{quoted(name)}: true BMDRs must all be in [0, 1]")
                # MATLAB names cannot hold the hyphen of kbest32-clip5.
                values[name.replace("_clip", "-clip")] = array.astype(np.float64)
    bits = np.broadcast_to(modulation, shape).astype(np.int64)
    return Truth(h, file.streams, bits, covariance, values, file.description, file.warnings)


def predict_rows(
    backend: Backend, truth: Truth, detector: str, choice: dict[str, Any]
) -> tuple[NDArray[np.float64], str]:
    """[rows, users], and the models that answered."""
    predicted = np.empty(truth.modulation.shape)
    models: dict[str, None] = {}
    size = max(1, _VALUES_AT_ONCE // truth.h.shape[1] ** 2 // 4)
    for bits in np.unique(truth.modulation, axis=0):
        same = np.flatnonzero((truth.modulation == bits).all(axis=1))
        for rows in np.split(same, range(size, len(same), size)):
            noise = truth.covariance
            result = backend.predict(
                truth.h[rows],
                bits,
                detector,
                streams=truth.streams,
                covariance=noise if noise is None or len(noise) == 1 else noise[rows],
                per_re=True,
                skip_empty=bool(truth.h[rows].any()),
                **choice,
            )
            predicted[rows], models[result.model] = result.per_re, None
    return predicted, ", ".join(models)
