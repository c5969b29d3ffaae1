"""Runs a recipe, for Python and for ``bmdr train``. It can be imported without the extras."""

from importlib.util import find_spec
from os import PathLike
from pathlib import Path

from bmdr.errors import InvalidArgumentError, quoted
from bmdr.progress import doing
from bmdr.registry.manifest import ModelEntry
from bmdr.results import ModelInfo


def train(
    recipe: str | PathLike[str],
    out: str | PathLike[str],
    *,
    work: str | PathLike[str] | None = None,
    ray: str | None = None,
) -> ModelInfo:
    """Label channels, fit a model and publish it, as ``bmdr train`` does.

    Progress goes to standard error. It needs the ``train`` extra.

    Args:
        recipe: the path of a TOML recipe; see docs/training.md.
        out: the registry to publish into, which ``Predictor(models=out)`` then loads.
        work: where labels are kept for later runs; by default ``out`` with ``.work`` appended.
        ray: the address of a Ray cluster to label on.

    Returns:
        The new version of the model, with its ``id`` and its measured error ``mae``.

    Raises:
        BmdrError: the recipe, the detector or the registry cannot be used. If the detector raised
            an exception, that is this one's ``__cause__``.

    This recipe is far too small for a model to rely on:

    >>> from pathlib import Path
    >>> _ = Path("recipe.toml").write_text('''
    ... format_version = 2
    ... name = "tiny"
    ... detector = { name = "kbest8" }
    ... configurations = { streams = 2, modulations = ["qpsk"] }
    ... channels = [{ kind = "rayleigh", antennas = 4 }]
    ... power = [{ snr_db = [0, 16] }]
    ... labels = { count = 256, samples = 16, test_count = 8, test_samples = 64 }
    ... fit = { hidden = [8], steps = 10, batch = 64 }
    ... ''')
    >>> model = bmdr_training.train("recipe.toml", out="my-models")
    >>> model.id, model.detector, model.streams
    ('tiny@1', 'kbest8', (2,))
    """
    from bmdr.predictor import Predictor

    folders = _path("out", out), None if work is None else _path("work", work)
    entry = run_recipe(_path("recipe", recipe), *folders, ray)
    return next(m for m in Predictor(out).list_models() if m.id == f"{entry.name}@{entry.version}")


def run_recipe(recipe: Path, out: Path, work: Path | None, ray: str | None) -> ModelEntry:
    """As :func:`train`, but gives all that the manifest says of the model."""
    # A missing extra should show before the labelling, but a mistake need not wait for torch.
    for name in ("torch", "onnx", "tqdm"):
        if find_spec(name) is None:
            raise ModuleNotFoundError(f"training needs {name}; install bmdr[train]", name=name)
    with doing("preparing to train"):
        from bmdr_training import pipeline

        return pipeline.train(recipe, out, work or Path(f"{out.resolve()}.work"), ray)


def _path(name: str, value: object) -> Path:
    if not isinstance(value, str | PathLike) or "\n" in str(value):
        raise InvalidArgumentError(f"{name}: expected a path, got {quoted(value)}")
    return Path(value)
