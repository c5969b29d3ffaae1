"""Finds the folder for a recipe's labels, and so decides which stored labels still hold.

A built-in detector is known by its name. A user's detector is known by its answers to a fixed
probe, which are stored beside its labels.
"""

import hashlib
import json
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from bmdr.errors import BmdrError
from bmdr.progress import doing, say
from bmdr_training.arrays import read_arrays, write_arrays
from bmdr_training.detectors.probe import probe, same_answers
from bmdr_training.detectors.protocol import Detector
from bmdr_training.labels.labelling import Labeller
from bmdr_training.labels.spot_check import reproduces
from bmdr_training.recipe import Recipe, load_recipe

Files: TypeAlias = dict[int, NDArray[np.complex64]]

PROBE_FORMAT_VERSION = 1
"""Goes up when the probe's inputs change. Labels with another version's probe are not reused."""
_PROBE_FILE = "probe.npz"
RECIPE_FILE = "recipe.toml"


def label_key(recipe: Recipe, files: Files, detector_mark: bytes = b"") -> str:
    """A digest of all that decides the labels, apart from the sizes in each shard's name."""
    digest = hashlib.sha256(json.dumps(_deciding(recipe), sort_keys=True).encode() + detector_mark)
    for h in files.values():
        digest.update(np.ascontiguousarray(h).data)
    return digest.hexdigest()[:16]


def builtin_folder(root: Path, recipe: Recipe, files: Files) -> Path:
    """The folder for a built-in detector."""
    folder = root / label_key(recipe, files)
    if not folder.exists():
        _explain_new_folder(root, recipe, "a channel file has changed")
    return folder


def users_folder(
    root: Path,
    recipe: Recipe,
    files: Files,
    detector: Detector,
    configurations: list[tuple[int, ...]],
    source: bytes,
    labeller_in: Callable[[Path], Labeller],
) -> Path:
    """The folder for a user's detector. ``source`` is the text of its module."""
    key = label_key(recipe, files)
    with doing("probing the detector"):
        answers, again = (probe(detector, configurations) for _ in range(2))
    if not same_answers(answers, again):
        say(
            "no labels are reused: the detector answers the same input differently each time, so a "
            "change in it could not be seen. Seed its random numbers in each call to allow reuse"
        )
        folder = root / label_key(recipe, files, b"random")
        for stale in folder.glob("t*.npz"):  # Training and test shards, and teachers.
            stale.unlink()
        return folder

    earlier = _probes(root, key)
    for folder, before in earlier.items():
        if same_answers(answers, before):
            return folder
    outdated = next(iter(earlier), None)

    # Release 0.1.0 stored no probe, and named the folder after the module's text alone.
    folder = root / label_key(recipe, files, source)
    unprobed = folder.is_dir() and not (folder / _PROBE_FILE).exists()
    if unprobed:
        say(f"checking the labels in {str(folder)!r} by making some of them again")
    if not (unprobed and reproduces(labeller_in(folder), folder)):
        outdated = folder if unprobed else outdated
        folder = root / label_key(recipe, files, answers.tobytes())
        if outdated is not None:
            say(f"labelling again: the detector has changed since it labelled {str(outdated)!r}")
        elif not folder.exists():
            _explain_new_folder(root, recipe, "a channel file or the detector has changed")
    folder.mkdir(parents=True, exist_ok=True)
    stored = {"format_version": PROBE_FORMAT_VERSION, "key": key, "llr": answers}
    write_arrays(folder / _PROBE_FILE, stored)
    return folder


def _probes(root: Path, key: str) -> dict[Path, NDArray[np.float32]]:
    """The probes of the folders that these settings filled, newest first."""
    found = {}
    for path in _newest_first(root, _PROBE_FILE):
        stored = read_arrays(path) or {}
        if stored.get("format_version") == PROBE_FORMAT_VERSION and stored.get("key") == key:
            found[path.parent] = stored["llr"]
    return found


def _explain_new_folder(root: Path, recipe: Recipe, otherwise: str) -> None:
    """If a model of this name was labelled before, say why those labels will not do."""
    for path in _newest_first(root, RECIPE_FILE):
        try:
            earlier, _ = load_recipe(path)
        except BmdrError:
            continue
        if earlier.name == recipe.name:
            old, new = _deciding(earlier), _deciding(recipe)
            changed = ", ".join(repr(k) for k in sorted(old | new) if old.get(k) != new.get(k))
            reason = f"the recipe has changed in {changed}" if changed else otherwise
            say(f"labelling again: {reason} since {str(path.parent)!r} was labelled")
            return


def _newest_first(root: Path, name: str) -> list[Path]:
    return sorted(root.glob(f"*/{name}"), key=lambda path: -path.stat().st_mtime_ns)


def _deciding(recipe: Recipe) -> dict[str, Any]:
    sizes = {"count", "dmrs_count", "samples", "test_count", "test_samples"}
    deciding = recipe.model_dump(
        mode="json",
        exclude_defaults=True,
        exclude={"name": True, "family": True, "fit": True, "labels": sizes},
    )
    # Format version 3 added keys to the fit alone.
    return {"labels": {}} | deciding | {"format_version": min(recipe.format_version, 2)}
