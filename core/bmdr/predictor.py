"""The in-process entry point."""

import marshal
import os
import uuid
import weakref
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from bmdr.engine import MAX_KEY_BYTES, Engine
from bmdr.first_start import help_on_a_miss
from bmdr.request.api import Api
from bmdr.request.arrays import row_major
from bmdr.request.questions import Given, Question
from bmdr.request.scalars import as_path, switch
from bmdr.results import (
    GroupChoice,
    GroupLinkPrediction,
    GroupPrediction,
    LinkPrediction,
    ModelInfo,
    Prediction,
    ProfileInfo,
)

_PLAIN = {type(None), bool, int, float, str}
_SINGLE = np.dtype(np.complex64)
_ENGINES = weakref.WeakValueDictionary[object, Engine]()
"""Of the predictors that were made in this process, or before it was forked."""

help_on_a_miss()


class Predictor(
    Api[
        Prediction,
        LinkPrediction,
        GroupPrediction,
        GroupLinkPrediction,
        GroupChoice,
        list[GroupChoice],
    ]
):
    """Predicts BMDRs in this process. It may be shared by threads; each call uses one core.

    It can be pickled, as ``multiprocessing`` does. A process that was not forked from this one then
    reads the registry again, at its first question.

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
        folder = None if models is None else as_path("models", models)
        self._engine = Engine(folder, fused := switch("fuse", fuse))
        self._source = folder and folder.absolute(), fused, uuid.uuid4()
        _ENGINES[self._source] = self._engine

    @cached_property
    def _engine(self) -> Engine:
        """Of a copy. Were it loaded while it is unpickled, a failure would hang a process pool."""
        return _ENGINES.get(self._source) or _loaded(*self._source)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_engine"}

    def list_models(self) -> list[ModelInfo]:
        """Every version of every model, the registry's first.

        >>> sorted({model.detector for model in predictor.list_models()})
        ['kbest32', 'kbest32-clip5', 'kbest64', 'lmmse', 'ml', 'zf']
        """
        return self._engine.list_models()

    def list_profiles(self) -> list[ProfileInfo]:
        """What ``profile=`` may name, the registry's first.

        >>> [profile.name for profile in predictor.list_profiles()]
        ['aerial', 'oai', 'ocudu', 'sionna']
        """
        return self._engine.list_profiles()

    def warm_up(self) -> None:
        """Compile the kernels and try every active network, so that no later call has to wait.

        Raises:
            RegistryError: a network does not run, or gives outputs that are not finite.

        >>> predictor.warm_up()
        """
        self._engine.warm_up()

    def _ask(self, kind: type[Question], given: Given) -> object:
        key = _key_of(kind, given)
        if (prepared := self._engine.recall(key)) is not None:
            return prepared.answer(row_major(given["h"]))
        question = kind.parse(self._engine.completed(given))
        h, kept = question.channel.h, key is not None and _is_plain(marshal.loads(key))
        return self._engine.prepare(question, key if kept else None).answer(h)


@lru_cache(4)
def _loaded(folder: Path | None, fuse: bool, _original: uuid.UUID) -> Engine:
    """A pool sends the same predictor with each of its tasks."""
    return Engine(folder, fuse)


def _key_of(kind: type[Question], given: Given) -> bytes | None:
    """Equal for calls that differ only in the values of ``h``. None if more may depend on those.

    Marshal is quick, and tells 1 from True. It writes an array as mere bytes, which another array
    could share: so a key is kept only if it :func:`is plain <_is_plain>`.
    """
    get, (_, h, *values) = given.get, given.values()
    if type(h) is not np.ndarray or h.dtype is not _SINGLE or get("target_snr_db") is not None:
        return None
    if get("covariance") is not None or get("error_covariance") is not None:
        return None  # They may be large.
    if type(span := get("allocated")) is slice:
        values[[*given].index("allocated") - 2] = None
        values.append([span.start, span.stop, span.step])
    try:
        key = marshal.dumps((kind.__name__, h.shape, values), 2)
    except ValueError:
        return None
    return key if len(key) <= MAX_KEY_BYTES else None


def _is_plain(values: Any) -> bool:
    """Whether a collection holds only numbers, names, and collections of those."""
    if type(values) is dict:
        values = [*values, *values.values()]
    return type(values) in (list, tuple) and all(
        map(_is_plain, [value for value in values if type(value) not in _PLAIN])
    )
