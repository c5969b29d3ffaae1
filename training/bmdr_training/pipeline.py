"""From a recipe to a published model: label, fit, measure, publish."""

from functools import cache
from pathlib import Path
from typing import Any

from bmdr.errors import InvalidArgumentError
from bmdr.progress import doing, say
from bmdr.registry.atomic import replacing
from bmdr.registry.manifest import ModelEntry
from bmdr.registry.publishing import check_writable, publish
from bmdr.request.modulation import NAMES
from bmdr_training.channels.sampler import snr_range_db
from bmdr_training.channels.site_file import read_site_file
from bmdr_training.channels.supplies import prepare_supplies
from bmdr_training.detectors import checks, importing, loading
from bmdr_training.detectors.protocol import Detector
from bmdr_training.fitting.model import fit_networks, measure_errors
from bmdr_training.labels import labelling, reuse
from bmdr_training.labels.cluster import ray_runner
from bmdr_training.labels.configurations import list_configurations
from bmdr_training.labels.labelled import Labelled
from bmdr_training.recipe import Recipe, load_recipe


def label(path: Path, work: Path, ray: str | None = None) -> Labelled:
    """Make whichever of a recipe's labels are not under ``work`` yet."""
    recipe, text = load_recipe(path)
    with doing("loading the detector"):
        detector = _load_detector(recipe, path.resolve().parent)
    with doing("checking the detector"):
        configurations = _checked_configurations(recipe, detector)
    files = {
        number: read_site_file(path.parent / source.path, source.var, source.axes)
        for number, source in enumerate(recipe.channels)
        if source.path is not None
    }

    @cache
    def labeller_in(folder: Path) -> labelling.Labeller:
        supplies = prepare_supplies(recipe, detector, files, folder)
        return labelling.Labeller(recipe, detector, supplies)

    beside = []
    if recipe.detector.import_path is None:
        folder = reuse.builtin_folder(work / "labels", recipe, files)
    else:
        source = importing.source_of(recipe.detector.import_path)
        folder = reuse.users_folder(
            work / "labels", recipe, files, detector, configurations, source, labeller_in
        )
        beside = list(importing.modules_beside(path.resolve().parent).values())
    folder.mkdir(parents=True, exist_ok=True)
    with replacing(folder / reuse.RECIPE_FILE) as file:
        file.write(text.encode())

    runner = labelling.run_locally if ray is None else ray_runner(ray, beside)
    labelling.label_missing(labeller_in(folder), labelling.plan_jobs(recipe), folder, runner)
    return Labelled(labeller_in(folder), text, configurations, folder)


def _checked_configurations(recipe: Recipe, detector: Detector) -> list[tuple[int, ...]]:
    wanted, invariant = recipe.configurations, checks.is_order_invariant(detector)
    configurations = []
    for streams in wanted.stream_counts:
        listed = list_configurations(wanted, streams, invariant)
        for key, needed in (("count", not recipe.is_linear), ("dmrs_count", recipe.is_linear)):
            count = getattr(recipe.labels, key)[streams]
            if (count or needed) and count < 2 * len(listed):
                raise InvalidArgumentError(
                    f"labels.{key}: too few for {len(listed)} configurations of {streams} streams"
                )
        for bits in {listed[0], listed[len(listed) // 2], listed[-1]}:
            checks.check_sign(detector, bits)
            checks.check_order_claim(detector, bits)
        configurations += listed
    return configurations


def train(path: Path, out: Path, work: Path, ray: str | None = None) -> ModelEntry:
    """Run a recipe, and publish its model into the registry ``out``."""
    load_recipe(path)
    check_writable(out)
    labelled = label(path, work, ray)
    is_compact = labelled.recipe.family == "compact"
    if is_compact and any(shard.statistics is None for shard in labelled.shards("train")):
        say("the stored labels hold only rates, so new ones are made beside them")
        labelled = label(path, work / "with-statistics", ray)
    with doing("preparing to fit"):
        networks = fit_networks(labelled)
    recipe, supplies = labelled.recipe, labelled.labeller.supplies["train"]
    details: dict[str, Any] = {
        "name": recipe.name,
        "detector": recipe.served_detector,
        "family": recipe.family,
        "feature_version": 2 if is_compact else 1,
        "order_invariant": labelled.order_invariant,
        "takes_silent": recipe.configurations.silent > 0,
        "snr_range_db": {NAMES[b]: snr_range_db(supplies, b) for b in recipe.configurations.bits},
        "guarded": any(power.guard for supply in supplies for power in supply.powers),
        "max_streams": recipe.configurations.stream_counts[-1] if recipe.is_linear else None,
        "seed": recipe.seed,
        "recipe": labelled.text,
    }
    with doing("measuring the error"):
        errors = measure_errors(labelled, details, networks)
    return publish(out, details | errors, networks)


def _load_detector(recipe: Recipe, folder: Path) -> Detector:
    spec = recipe.detector
    if spec.import_path is None:
        return loading.builtin_detector(spec.name)
    if loading.is_builtin(spec.name):
        raise InvalidArgumentError(
            f"detector.name: '{spec.name}' is a built-in detector; give yours a name of its own"
        )
    return importing.import_detector(spec.import_path, spec.options, folder)
