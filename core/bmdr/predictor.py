"""The in-process entry point."""

import os
from pathlib import Path

import numpy as np

from bmdr.answering import answer
from bmdr.inference.planning import Planner
from bmdr.inference.trial import try_out
from bmdr.registry.catalog import Catalog
from bmdr.request.asking import Asking
from bmdr.request.questions import Given, Question
from bmdr.results import (
    GroupChoice,
    GroupLinkPrediction,
    GroupPrediction,
    LinkPrediction,
    ModelInfo,
    Prediction,
)


class Predictor(
    Asking[Prediction, LinkPrediction, GroupPrediction, GroupLinkPrediction, GroupChoice]
):
    """Predicts BMDRs in this process. It may be shared by threads; each call uses one core.

    Args:
        models: a registry folder, used on top of the bundled models. It is read and verified
            once, here: make a new ``Predictor`` to see changes.

    Raises:
        RegistryError: the folder is missing or damaged.
    """

    def __init__(self, models: str | os.PathLike[str] | None = None) -> None:
        self._catalog = Catalog(None if models is None else Path(models))
        self._planner = Planner(self._catalog)

    def list_models(self) -> list[ModelInfo]:
        """Every version of every model, the registry's first."""
        return [model.info for model in self._catalog.models]

    def warm_up(self) -> None:
        """Compile the kernels and try every active network, so that no later call has to wait.

        Raises:
            RegistryError: a network does not run, or gives outputs that are not finite.
        """
        for dtype in (np.complex64, np.complex128):
            self.predict(np.eye(2), 2, "lmmse", covariance=np.eye(2, dtype=dtype))
        self.select_mcs(np.eye(2), 1, model="bundled/kbest32-compact", correlation=0.9)
        self.predict_bler(np.eye(4), [0, 10, 20, 27], 1, 12, [1, 1, 1, 2], "lmmse", rv=3)
        self.select_mcs(np.eye(2), 1, model="bundled/kbest32-compact@1")
        self.choose_group(np.eye(2), 1, detector="lmmse")
        for model in self._catalog.models:
            if model.info.active:
                try_out(model)

    def _ask(self, kind: type[Question], given: Given) -> object:
        return answer(self._planner, kind.parse(given))
