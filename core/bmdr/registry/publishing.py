"""Changes to a registry. Each ends in one rename, so readers see all or none."""

import hashlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from filelock import FileLock

from bmdr.errors import RegistryError, quoted
from bmdr.registry import decoders
from bmdr.registry.atomic import check_replaceable, replacing
from bmdr.registry.manifest import (
    FILE_NAME,
    Layout,
    Manifest,
    ModelEntry,
    NetworkEntry,
    read_manifest,
)


@dataclass(frozen=True)
class NewNetwork:
    stem: str
    onnx: bytes
    configurations: tuple[str, ...]
    stream: int | None = None
    layout: Layout | None = None
    dmrs: bool | None = None


def publish(folder: Path, details: Mapping[str, Any], networks: Sequence[NewNetwork]) -> ModelEntry:
    """Add the next version of a model; ``details`` are its other manifest fields."""
    with _changing(folder) as models:
        name = details["name"]
        version = 1 + max((m.version for m in models if m.name == name), default=0)
        while any((folder / name / str(version)).glob("*.onnx")):  # Of a manifest that was lost.
            version += 1
        entry = ModelEntry(
            **details,
            version=version,
            networks=tuple(
                NetworkEntry(
                    file=f"{name}/{version}/{network.stem}.onnx",
                    sha256=hashlib.sha256(network.onnx).hexdigest(),
                    configurations=network.configurations,
                    stream=network.stream,
                    layout=network.layout,
                    dmrs=network.dmrs,
                )
                for network in networks
            ),
        )
        (folder / name / str(version)).mkdir(parents=True, exist_ok=True)
        for network, listed in zip(networks, entry.networks, strict=True):
            with replacing(folder / listed.file) as file:
                file.write(network.onnx)
        _save(folder, [*models, entry])
    return entry


def set_active(
    folder: Path, model: str, active: bool, check: Callable[[ModelEntry], None] | None = None
) -> ModelEntry:
    """Withdraw or restore ``name@version``. A bare name means its newest one in the other state.

    ``check`` is shown the model first, and may raise to leave the registry as it is.
    """
    read_manifest(folder)  # So that no registry is made.
    with _changing(folder) as models:
        matches = [
            m
            for m in models
            if model == f"{m.name}@{m.version}" or (model == m.name and m.active != active)
        ]
        if not matches:
            states = (f"{m.name}@{m.version}{'' if m.active else ' (withdrawn)'}" for m in models)
            raise RegistryError(
                f"registry {str(folder)!r} has no {quoted(model)} to "
                f"{'restore' if active else 'roll back'}; it has {', '.join(states) or 'no models'}"
            )
        old = max(matches, key=lambda m: m.version)
        if check is not None:
            check(old)
        new = old.model_copy(update={"active": active})
        _save(folder, [new if m is old else m for m in models])
    return new


def publish_decoder(folder: Path, name: str, entry: decoders.DecoderEntry, overwrite: bool) -> Path:
    path, content = folder / decoders.FOLDER / f"{name}.json", entry.stored() + b"\n"
    with _changing(folder) as models:
        if not overwrite and path.is_file() and path.read_bytes() != content:
            raise RegistryError(
                f"registry {str(folder)!r} already has a decoder {quoted(name)}; choose another "
                "name, or replace it with overwrite (--overwrite)"
            )
        path.parent.mkdir(exist_ok=True)
        if not (folder / FILE_NAME).exists():
            _save(folder, models)
        with replacing(path) as file:
            file.write(content)
    return path


def check_writable(folder: Path) -> None:
    """Fail now, before hours of training, if nothing could be published into ``folder``."""
    with _changing(folder):
        check_replaceable(folder / FILE_NAME)


@contextmanager
def _changing(folder: Path) -> Iterator[tuple[ModelEntry, ...]]:
    """Holds the lock of a registry, which is made if need be, and gives its models."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with FileLock(folder / ".lock"):
            yield read_manifest(folder).models if (folder / FILE_NAME).exists() else ()
    except OSError as error:
        cause = f"{error.strerror} ({quoted(error.filename)})" if error.filename else error.strerror
        raise RegistryError(f"registry {str(folder)!r}: cannot write: {cause}") from error


def _save(folder: Path, models: Sequence[ModelEntry]) -> None:
    # Earlier releases can read a registry for as long as they can run its models.
    version: Any = 2 if any(m.feature_version > 1 for m in models) else 1
    manifest = Manifest(format_version=version, models=tuple(models))
    with replacing(folder / FILE_NAME) as file:
        file.write(manifest.model_dump_json(indent=1, exclude_none=True).encode() + b"\n")
