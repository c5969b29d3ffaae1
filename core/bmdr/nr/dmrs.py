"""PUSCH's demodulation reference signals (TS 38.211 clause 6.4.1.1), with mapping type A."""

from typing import NamedTuple

_ADDITIONAL = {
    8: ((7,), (7,), (7,)),
    10: ((9,), (6, 9), (6, 9)),
    12: ((9,), (6, 9), (5, 8, 11)),
    13: ((11,), (7, 11), (5, 8, 11)),
}
"""Table 6.4.1.1.3-3: from so many symbols on, those of ``dmrs-AdditionalPosition`` 1 to 3."""


class Dmrs(NamedTuple):
    """How a cell configures them."""

    type: int = 1
    cdm_groups: int = 2
    """How many CDM groups carry no data."""
    min_cdm_groups: int = 2
    """There are as few as this, where the ports in use allow."""

    @classmethod
    def configured(cls, type: int = 1, min_cdm_groups: int | None = None) -> "Dmrs":
        return cls(type, 1 + type, min_cdm_groups or 1 + type)

    def ports(self, symbols: tuple[int, ...]) -> int:
        """How many streams these DM-RS symbols tell apart."""
        return 2 * self.cdm_groups * (1 + are_double(symbols))

    def overhead(self, symbols: tuple[int, ...]) -> int:
        """The REs of a PRB that these DM-RS symbols take."""
        return len(symbols) * self.cdm_groups * len(self.subcarriers)

    def with_groups(self, cdm_groups: int) -> "Dmrs":
        return Dmrs(self.type, cdm_groups, cdm_groups)

    @property
    def subcarriers(self) -> tuple[int, ...]:
        """Those of the first CDM group in a PRB. Two ports share each pair."""
        return (0, 2, 4, 6, 8, 10) if self.type == 1 else (0, 1, 6, 7)


def usual_symbols(symbols: int, count: int) -> tuple[int, ...]:
    """Where the standard puts up to ``count`` single DM-RS symbols in an allocation."""
    fitting = [least for least in _ADDITIONAL if least <= symbols]
    if count < 2 or not fitting:
        return (2 if symbols > 3 else 0,)
    return (2, *_ADDITIONAL[fitting[-1]][min(count, 4) - 2])


def are_double(symbols: tuple[int, ...]) -> bool:
    """Whether they come in adjacent pairs, which doubles the ports."""
    return tuple([first + 1 for first in symbols[::2]]) == symbols[1::2]
