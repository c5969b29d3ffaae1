"""Each RE's results, as a file or a plot."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from bmdr_cli import destinations

_MAX_POINTS = 4000


def save(
    path: Path, per_re: NDArray[np.float32], users: list[int], skipped: NDArray[np.bool_]
) -> None:
    """[REs, users]. Skipped REs hold 0; .mat and .csv also say which they are."""
    rates = {f"user{user}": own for user, own in zip(users, per_re.T, strict=True)}
    marks = {"skipped": skipped} if skipped.any() else {}
    columns = {"re": np.arange(len(per_re)), **rates, **marks}
    formats = ["%.6f" if name in rates else "%d" for name in columns]
    variables = {"bmdr": per_re, "users": users, "skipped": skipped[:, None]}
    destinations.save(path, per_re, variables, columns, formats)


def plot(
    path: Path,
    per_re: NDArray[np.float32],
    users: list[int],
    skipped: NDArray[np.bool_],
    subcarriers: NDArray[np.intp] | None,
    title: str,
) -> None:
    """BMDR over frequency, averaged over any other axes; over REs if no axis is frequency."""
    place = np.arange(len(per_re)) if subcarriers is None else subcarriers
    stride = 1 + int(place.max()) // _MAX_POINTS
    counts = np.bincount(place // stride, ~skipped)
    with destinations.plot(path) as axes:
        for user, values in zip(users, per_re.T, strict=True):
            mean = np.ma.masked_where(
                counts == 0, np.bincount(place // stride, values) / np.maximum(counts, 1)
            )  # type: ignore[no-untyped-call, unused-ignore]
            marker = "o" if len(mean) < 30 else None
            axes.plot(np.arange(len(mean)) * stride, mean, marker=marker, label=f"user {user}")
        xlabel = "resource element" if subcarriers is None else "subcarrier"
        axes.set(xlabel=xlabel, ylabel="BMDR", ylim=(-0.02, 1.02), title=title)
