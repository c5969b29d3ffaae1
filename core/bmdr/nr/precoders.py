"""PUSCH's codebooks for CP-OFDM (TS 38.211 tables 6.3.1.5-1 and -3 to -7)."""

from functools import cache
from itertools import combinations
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

CODEBOOKS = ("non-coherent", "partial", "coherent")
PORTS = (1, 2, 4)

Layer: TypeAlias = tuple[complex, ...]
"""Its weight on each port, of size 1 or 0."""
_TURNS = (1, 1j, -1, -1j)


class Precoder(NamedTuple):
    tpmi: int
    layers: tuple[Layer, ...]

    @property
    def ports(self) -> tuple[int, ...]:
        """Those that send."""
        return tuple([port for port, own in enumerate(zip(*self.layers, strict=True)) if any(own)])

    def shares(self, full_power: bool) -> tuple[float, ...]:
        """Of its user's power, on each layer. Without ``full_power``, idle ports' power is lost."""
        widths = [width(layer) for layer in self.layers]
        total = max(sum(widths), 0 if full_power else len(self.layers[0]))
        return tuple([each / total for each in widths])

    def matrix(self, full_power: bool = False) -> NDArray[np.complex128]:
        """[ports, layers]."""
        weights = np.array(self.layers, np.complex128).T
        return np.asarray(weights * np.sqrt(self.shares(full_power) / np.abs(weights).sum(axis=0)))


def width(layer: Layer) -> int:
    return len(layer) - layer.count(0)


@cache
def precoders(ports: int, codebook: str = CODEBOOKS[-1]) -> tuple[Precoder, ...]:
    """By rank and TPMI."""
    widest = {"non-coherent": 1, "partial": max(ports // 2, 1), "coherent": ports}[codebook]
    return tuple(
        Precoder(tpmi, layers)
        for table in _tables(ports)
        for tpmi, layers in enumerate(table)
        if max(map(width, layers)) <= widest
    )


def precoder_of(ports: int, rank: int, tpmi: int) -> Precoder | None:
    return next((p for p in precoders(ports) if (len(p.layers), p.tpmi) == (rank, tpmi)), None)


def on_ports(ports: int, used: tuple[int, ...]) -> Precoder | None:
    """With a layer on each of those ``used``."""
    layers = _selection(ports, used)
    return next((p for p in precoders(ports) if p.layers == layers), None)


def _selection(ports: int, used: tuple[int, ...]) -> tuple[Layer, ...]:
    return tuple([tuple([int(port == own) for port in range(ports)]) for own in used])


def _tables(ports: int) -> list[list[tuple[Layer, ...]]]:
    """For each rank, by TPMI."""
    single = _selection(ports, tuple(range(ports)))
    if ports == 1:
        return [[single]]
    if ports == 2:
        return [
            [(layer,) for layer in (*single, (1, 1), (1, -1), (1, 1j), (1, -1j))],
            [single, *[((1, b), (1, -b)) for b in (1, 1j)]],
        ]

    def even(b: complex) -> Layer:
        return (1, 0, b, 0)

    def odd(b: complex) -> Layer:
        return (0, 1, 0, b)

    def every(a: complex, b: complex) -> Layer:
        return (1, a, b, a * b)

    pairs = [pair(b) for pair in (even, odd) for b in (1, -1, 1j, -1j)]
    turns = [(1, -1j), (1, 1j), (-1j, 1), (-1j, -1), (-1, -1j), (-1, 1j), (1j, 1), (1j, -1)]
    return [
        [(layer,) for layer in (*single, *pairs, *[every(a, b) for a in _TURNS for b in _TURNS])],
        [
            *combinations(single, 2),
            *[(even(a), odd(b)) for a, b in turns],
            *[(every(a, b), every(a, -b)) for a in _TURNS for b in (1, 1j)],
        ],
        [
            single[:3],
            *[(even(b), single[1], single[3]) for b in (1, -1)],
            *[(every(a, b), every(-a, b), every(a, -b)) for a in (1, -1) for b in (1, 1j)],
        ],
        [
            single,
            *[(even(b), even(-b), odd(b), odd(-b)) for b in (1, 1j)],
            *[(every(1, b), every(-1, b), every(1, -b), every(-1, -b)) for b in (1, 1j)],
        ],
    ]
