"""The in-process entry point."""

import os
from collections.abc import Hashable
from operator import itemgetter
from pathlib import Path

import numpy as np

from bmdr import answering
from bmdr.rates.catalog import Catalog
from bmdr.rates.planning import Planner
from bmdr.rates.routine import Routines
from bmdr.rates.warm_up import warm_up_model
from bmdr.request.api import Api
from bmdr.request.options import ChannelOptions
from bmdr.request.questions import Given, PredictQuestion, Question
from bmdr.results import (
    Answer,
    GroupChoice,
    GroupLinkPrediction,
    GroupPrediction,
    LinkPrediction,
    ModelInfo,
    Prediction,
)

_OPTIONS = itemgetter("detector", "per_re", *ChannelOptions.__annotations__)
_PLAIN = {type(None), bool, int, float, str}
_SINGLE = np.dtype(np.complex64)


class Predictor(Api[Prediction, LinkPrediction, GroupPrediction, GroupLinkPrediction, GroupChoice]):
    """Predicts BMDRs in this process. It may be shared by threads; each call uses one core.

    Args:
        models: a registry folder, used on top of the bundled models. It is read and verified
            once, here: make a new ``Predictor`` to see changes.
        fuse: False runs every network in ONNX Runtime, instead of bmdr's fused kernel.
            :attr:`ModelInfo.backend` tells which runs a model.

    Raises:
        RegistryError: the folder is missing or damaged.

    >>> bmdr.Predictor().predict(h, "64qam", detector="lmmse").bmdr.round(1)
    array([0.8, 0.8, 0.8, 0.8])
    """

    def __init__(self, models: str | os.PathLike[str] | None = None, *, fuse: bool = True) -> None:
        self._catalog = Catalog(None if models is None else Path(models), fuse)
        self._planner = Planner(self._catalog)
        self._routines = Routines()

    def list_models(self) -> list[ModelInfo]:
        """Every version of every model, the registry's first.

        >>> sorted({model.detector for model in predictor.list_models()})
        ['kbest32', 'kbest32-clip5', 'kbest64', 'lmmse', 'ml', 'zf']
        """
        return [model.info for model in self._catalog.models]

    def warm_up(self) -> None:
        """Compile the kernels and try every active network, so that no later call has to wait.

        Raises:
            RegistryError: a network does not run, or gives outputs that are not finite.

        >>> predictor.warm_up()
        """
        for dtype in (np.complex64, np.complex128):
            self.predict(np.eye(2), 2, "lmmse", covariance=np.eye(2, dtype=dtype))
        self.select_mcs(np.eye(2), 1, model="bundled/kbest32-compact", correlation=0.9)
        self.predict_bler(np.eye(4), [0, 10, 20, 27], 1, 12, [1, 1, 1, 2], "lmmse", rv=3)
        self.select_mcs(np.eye(2), 1, model="bundled/kbest32-compact@1")
        for _ in range(3):  # The third goes by a routine.
            self.predict(np.eye(2, dtype=np.complex64), 2, "lmmse")
        self.choose_group(np.eye(2), 1, detector="lmmse")
        for model in self._catalog.models:
            if model.info.active:
                warm_up_model(model)

    def _ask(self, kind: type[Question], given: Given) -> object:
        key = _key_of(given) if kind is PredictQuestion else None
        found = self._routines.answer(key, given["h"])
        return found or self._answer(kind.parse(given), key)

    def _answer(self, question: Question, key: Hashable) -> Answer:
        """The long way. ``key`` is as for the routines."""
        if key is not None and isinstance(question, PredictQuestion):
            self._routines.saw(key, self._planner, question)
        return answering.answer(self._planner, question)


def _key_of(given: Given) -> Hashable:
    """Equal for calls that differ only in the values of ``h``. None if that is not plain to see."""
    h, modulation, options = given["h"], given["modulation"], _OPTIONS(given)
    if type(h) is not np.ndarray or h.dtype is not _SINGLE or given["target_snr_db"] is not None:
        return None
    modulations = modulation if type(modulation) in (list, tuple) else [modulation]
    kinds, flags = (*map(type, options), *map(type, modulations)), h.flags
    if flags.c_contiguous and flags.aligned and _PLAIN.issuperset(kinds):
        return h.shape, options, kinds, *modulations
    return None
