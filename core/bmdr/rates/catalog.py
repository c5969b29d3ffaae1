"""The loaded models, and the choice of one for a request."""

import logging
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any, get_args

from bmdr.errors import ModelNotFoundError, RegistryError, quoted
from bmdr.rates.families.base import Model
from bmdr.rates.families.cnn import CnnModel
from bmdr.rates.families.compact import CompactModel, LinearModel
from bmdr.rates.families.compact_v1 import CompactModelV1
from bmdr.rates.families.stored import StoredModel
from bmdr.rates.families.table import PRIORS, TableModel
from bmdr.rates.warm_up import warm_up_model
from bmdr.registry.decoders import BuiltIn, read_decoders
from bmdr.registry.manifest import FILE_NAME, ModelEntry, read_manifest
from bmdr.registry.network import BUNDLED
from bmdr.registry.profiles import FOLDER as PROFILES
from bmdr.registry.profiles import Profiles
from bmdr.request.model_choice import Selector
from bmdr.request.modulation import describe

_KINDS: dict[tuple[str, int], type[StoredModel]] = {
    ("compact", 1): CompactModelV1,
    ("compact", 2): CompactModel,
    ("cnn", 1): CnnModel,
}
"""By family and feature version."""


class Catalog:
    """A registry's models on top of the bundled ones. It never changes once loaded."""

    def __init__(self, folder: Path | None, fuse: bool = True) -> None:
        own = [] if folder is None else _load(folder, "", fuse)
        self._layers: list[list[Model]] = [
            own,
            [*map(TableModel, PRIORS), *_load(BUNDLED, "bundled/", fuse)],
        ]
        self._models = [model for layer in self._layers for model in layer]
        self.decoders = {} if folder is None else read_decoders(folder)
        detectors = {model.info.detector for model in self._models}
        decoders = {*get_args(BuiltIn), *self.decoders}
        self.profiles = Profiles(folder, {"detector": detectors, "decoder": decoders})

    @cached_property
    def models(self) -> list[Model]:
        """Each with its ``info.backend``. That takes packing its networks, so loading leaves it."""
        for model in self._models:
            if isinstance(model, StoredModel):
                model.info = replace(model.info, backend=model.backend())
        return self._models

    def find(
        self, selector: Selector, bits: tuple[int, ...], dmrs: bool
    ) -> tuple[Model, Any] | None:
        """The model that answers for a configuration, and its route.

        Of each name the newest version that covers it counts, and in each family the registry
        hides the bundled models. Of what remains, the one with the lowest stated MAE is taken.
        """
        found: dict[str, tuple[Model, Any]] = {}
        selector = selector.given(bits)
        for layer in self._layers:
            hidden = {model.info.family for model, _ in found.values()}
            if found and dmrs:  # A network that was trained for it beats the closed form.
                hidden.add("table")
            for model in layer:
                name = model.info.id.partition("@")[0]
                if name in found or model.info.family in hidden or not _fits(model, selector):
                    continue
                if (route := model.route(bits, dmrs)) is not None:
                    found[name] = (model, route)
        return min(found.values(), key=lambda pair: pair[0].rank(dmrs), default=None)

    def configurations(self, selector: Selector, streams: int) -> list[tuple[int, ...]]:
        """Those of so many streams that the selector's models list."""
        return [
            tuple(map(int, key))
            for model in self._models
            if isinstance(model, StoredModel) and _fits(model, selector)
            for key, _, _ in model.networks
            if len(key) == streams
        ]

    def refusal(self, selector: Selector, bits: tuple[int, ...], dmrs: bool) -> ModelNotFoundError:
        """For a configuration that :meth:`find` has nothing for. It says what there is."""
        selector = selector.given(bits)
        infos = [m.info for m in self._models if m.info.detector == selector.detector]
        train = "write a recipe and run 'bmdr train RECIPE.toml --out DIR', then load DIR as models"
        if not infos:
            detectors = ", ".join(sorted({m.info.detector for m in self._models}))
            return ModelNotFoundError(
                f"detector: no model for {quoted(selector.detector)}. There are models for "
                f"{detectors}. For another detector, {train}"
            )
        wanted = "".join(
            f" with {key}={quoted(value)}"
            for key, value in (("family", selector.family), ("model", selector.model))
            if value is not None
        )
        listing = "; ".join(
            f"{i.id} ({i.family}{'' if i.active else ', withdrawn'}; "
            f"{'/'.join(map(str, i.streams))} streams of {describe(i.modulations)}"
            f"{', takes dmrs_error' * i.takes_dmrs_error})"
            for i in infos[:12]
        )
        train = train.replace("a recipe", "a recipe with labels.dmrs_count") if dmrs else train
        able = {
            m.info.detector
            for m in self._models
            if m.info.active and m.route(bits, dmrs) is not None
        }
        others = ", ".join(sorted(able - {selector.detector}))
        return ModelNotFoundError(
            f"no model of detector '{selector.detector}'{wanted} covers {len(bits)} streams "
            f"({describe(bits)}){' with dmrs_error' * dmrs}. "
            + f"Detectors that cover them: {others}. " * bool(others)
            + f"There is {listing}. For the rest, {train}"
        )


def verify(folder: Path, entry: ModelEntry) -> None:
    """Raise :class:`RegistryError` unless a new server could load and run this model."""
    warm_up_model(_kind(entry, "")(folder, entry, "", True))


def _fits(model: Model, selector: Selector) -> bool:
    info = model.info
    if info.detector != selector.detector or selector.family not in (None, info.family):
        return False
    if selector.model == info.id:
        return True
    return info.active and selector.model in (None, info.id.partition("@")[0])


def _kind(entry: ModelEntry, prefix: str) -> type[StoredModel]:
    kind = _KINDS.get((entry.family, entry.feature_version))
    if kind is None:
        newest = max(version for family, version in _KINDS if family == entry.family)
        raise RegistryError(
            f"model {prefix}{entry.name}@{entry.version} has feature version "
            f"{entry.feature_version}, and this release computes up to {newest}; upgrade bmdr"
        )
    return LinearModel if entry.networks[0].layout == "linear" else kind


def _load(folder: Path, prefix: str, fuse: bool) -> list[Model]:
    models: list[Model] = []
    # Without its manifest, a registry that holds networks is damaged or half copied.
    if (
        (folder / PROFILES).is_dir()
        and not (folder / FILE_NAME).exists()
        and not any(folder.glob("*/*/*.onnx"))
    ):
        return models
    for entry in sorted(read_manifest(folder).models, key=lambda m: (m.name, -m.version)):
        try:
            models.append(_kind(entry, prefix)(folder, entry, prefix, fuse))
        except RegistryError as error:
            if entry.active:
                raise
            # Rolling back must get an operator past a damaged version.
            logging.getLogger("bmdr").warning("left out a withdrawn model: %s", error)
    return models
