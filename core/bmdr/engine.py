"""All that the library and the server may use of the steps below: the names in ``__all__``."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from bmdr.prepared.kinds import KINDS
from bmdr.prepared.memory import Workload, working_bytes
from bmdr.prepared.requests import PreparedRequest
from bmdr.rates.catalog import Catalog
from bmdr.rates.planning import Planner
from bmdr.rates.warm_up import warm_up_model
from bmdr.request.questions import (
    BlerQuestion,
    Given,
    GroupChoiceQuestion,
    McsQuestion,
    PredictQuestion,
    Question,
)
from bmdr.results import ModelInfo, ProfileInfo

__all__ = ["MAX_KEY_BYTES", "Engine", "PreparedRequest", "Workload", "working_bytes"]

MAX_KEY_BYTES = 2048
_MOST_KEYS = 1024
_WARM_UP: list[tuple[type[Question], dict[str, Any]]] = [
    (McsQuestion, {}),
    (GroupChoiceQuestion, {}),
    (McsQuestion, {"correlation": 0.9, "unseen_fading": [True, False, False, False]}),
    (GroupChoiceQuestion, {"profile": "ocudu"}),
    (BlerQuestion, {"mcs": [0, 10, 20, 27], "table": [1, 1, 1, 2], "rv": 3}),
    (PredictQuestion, {"modulation": 2, "covariance": np.eye(4, dtype=np.complex64)}),
    (PredictQuestion, {"modulation": 2, "covariance": np.eye(4)}),
    (McsQuestion, {"detector": "kbest32", "model": "bundled/kbest32-compact"}),
]
"""These reach the bundled models' kernels. What most programs need after ``predict`` is first."""


class Engine:
    """A registry's models, and the requests that have been prepared for them.

    A scheduler asks the same question about one channel after another, so it is checked and
    prepared once. Threads may share an engine.
    """

    def __init__(self, models: Path | None, fuse: bool = True) -> None:
        self.planner = Planner(Catalog(models, fuse))
        self._prepared: dict[bytes | None, PreparedRequest[Any]] = {}

    def list_models(self) -> list[ModelInfo]:
        return [model.info for model in self.planner.catalog.models]

    def list_profiles(self) -> list[ProfileInfo]:
        return self.planner.catalog.profiles.listed()

    def settings_of(self, profile: str) -> Given:
        """Empty for a name that is no profile's."""
        return self.planner.catalog.profiles.settings.get(profile.lower(), {})

    def completed(self, given: Given) -> Given:
        """A caller's arguments, with the defaults of its profile and its estimator looked up."""
        return self.planner.catalog.profiles.completed(given)

    def prepare(self, question: Question, key: bytes | None = None) -> PreparedRequest[Any]:
        """``key``, if any, stands for all of the question but the values of its channel."""
        prepared = KINDS[type(question)](self.planner, question)
        if key is not None and len(key) <= MAX_KEY_BYTES:
            if len(self._prepared) >= _MOST_KEYS:
                self._prepared.clear()
            self._prepared[key] = prepared
        return prepared

    def recall(self, key: bytes | None) -> PreparedRequest[Any] | None:
        """What was prepared under this key, unless it has been forgotten."""
        return self._prepared.get(key)

    def warm_up(self) -> None:
        """Compile the kernels, and run every active network once."""
        # From the other end than a helper's.
        for step in reversed(self.warm_up_steps()):
            step()

    def warm_up_steps(self) -> list[Callable[[], object]]:
        def ask(kind: type[Question], given: dict[str, Any]) -> object:
            h = np.eye(4, dtype=np.complex64)
            asked = self.completed({"h": h, "prbs": 1, "detector": "lmmse", **given})
            return self.prepare(kind.parse(asked)).answer(h)

        def try_models() -> None:
            for model in self.planner.catalog.models:
                if model.info.active:
                    warm_up_model(model)

        return [*[partial(ask, *each) for each in _WARM_UP], try_models]
