"""Each RE's results, as a file or a plot."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from bmdr.registry.atomic import replacing
from bmdr_cli import destinations

_MAX_POINTS = 4000


def save(
    path: Path, per_re: NDArray[np.float32], users: list[int], skipped: NDArray[np.bool_]
) -> None:
    """[REs, users]. Skipped REs hold 0; .mat and .csv also say which they are."""
    with replacing(path) as file:
        if path.suffix.lower() == ".npy":
            destinations.save_npy(file, per_re)
        elif path.suffix.lower() == ".mat":
            from scipy.io import savemat

            savemat(file, {"bmdr": per_re, "users": users, "skipped": skipped[:, None]})
        else:
            names = ["re", *(f"user{user}" for user in users), *["skipped"] * bool(skipped.any())]
            table = np.column_stack([np.arange(len(per_re)), per_re, skipped])[:, : len(names)]
            formats = ["%d", *["%.6f"] * len(users), "%d"][: len(names)]
            np.savetxt(file, table, formats, ",", header=",".join(names), comments="")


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
