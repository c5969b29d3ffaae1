"""Kernels that were compiled beforehand for whole levels of x86-64, and that this host can run."""

import os
from pathlib import Path

_AVX2 = frozenset({"avx", "avx2", "bmi", "bmi2", "f16c", "fma", "lzcnt", "movbe"})
_AVX512 = _AVX2 | {"avx512f", "avx512bw", "avx512cd", "avx512dq", "avx512vl"}
LEVELS = {
    ("x86-64-v4", "+avx512vnni"): _AVX512 | {"avx512vnni"},
    ("x86-64-v4", ""): _AVX512,
    ("x86-64-v3", ""): _AVX2,
}
"""LLVM's CPU and further features, the best first, each with all the features that it needs."""


def places(host: tuple[str, str, str]) -> list[tuple[Path, tuple[str, str, str]]]:
    """The folders and targets to look under. A target is LLVM's triple, CPU and features."""
    triple, _, features = host
    present = {feature[1:] for feature in features.split(",") if feature.startswith("+")}
    folder = os.environ.get("BMDR_KERNELS")
    return [
        (Path(folder, "bmdr-kernels"), (triple, *level))
        for level, needed in LEVELS.items()
        if folder and needed <= present
    ]
