"""Per-user bit-metric decoding rate (BMDR) of multi-user MIMO channels.

The names in ``__all__`` are the public interface; submodules are internal. Their examples
start from this channel, of 72 resource elements (REs), 8 antennas and 4 users:

>>> import numpy as np
>>> import bmdr
>>> h = np.random.default_rng(0).standard_normal((72, 8, 4, 2)) @ [2, 2j]
>>> predictor = bmdr.Predictor()
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from bmdr.errors import BmdrError, InvalidArgumentError, ModelNotFoundError, RegistryError
from bmdr.grant import Grant, Learned
from bmdr.precoding import precoding_matrix
from bmdr.request.combs import fill_combs
from bmdr.results import (
    GroupChoice,
    GroupLinkPrediction,
    GroupPrediction,
    LinkPrediction,
    ModelInfo,
    Prediction,
    ProfileInfo,
    Sounding,
)
from bmdr.srs.ageing import correlation_from_soundings, correlation_from_speed
from bmdr.srs.reports import sounding_from_srs

if TYPE_CHECKING:
    from bmdr.cell.cell import Cell
    from bmdr.error_rates.own_decoder import fit_decoder
    from bmdr.predictor import Predictor

__all__ = [
    "BmdrError",
    "Cell",
    "Grant",
    "GroupChoice",
    "GroupLinkPrediction",
    "GroupPrediction",
    "InvalidArgumentError",
    "Learned",
    "LinkPrediction",
    "ModelInfo",
    "ModelNotFoundError",
    "Prediction",
    "Predictor",
    "ProfileInfo",
    "RegistryError",
    "Sounding",
    "correlation_from_soundings",
    "correlation_from_speed",
    "fill_combs",
    "fit_decoder",
    "precoding_matrix",
    "sounding_from_srs",
]
_DEFERRED = {
    "Cell": "cell.cell",
    "Predictor": "predictor",
    "fit_decoder": "error_rates.own_decoder",
}
"""So that a client which needs only the plain types loads no Numba or ONNX Runtime."""


def __getattr__(name: str) -> Any:
    if name in _DEFERRED:
        return getattr(import_module(f"bmdr.{_DEFERRED[name]}"), name)
    raise AttributeError(f"module 'bmdr' has no attribute {name!r}")
