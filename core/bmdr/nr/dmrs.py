"""PUSCH's demodulation reference signals (TS 38.211 clause 6.4.1.1)."""

from typing import NamedTuple

_ADDITIONAL: dict[tuple[str, bool], dict[int, tuple[tuple[int, ...], ...]]] = {
    ("A", False): {8: ((7,),), 10: ((9,), (6, 9)), 12: ((9,), (6, 9), (5, 8, 11))}
    | {13: ((11,), (7, 11), (5, 8, 11))},
    ("B", False): {5: ((4,),), 8: ((6,), (3, 6)), 10: ((8,), (4, 8), (3, 6, 9))}
    | {12: ((10,), (5, 10), (3, 6, 9))},
    ("A", True): {10: ((8,),), 13: ((10,),)},
    ("B", True): {8: ((5,),), 10: ((7,),), 12: ((9,),)},
}
"""Tables 6.4.1.1.3-3 and -4, by mapping type and double symbols: from so many symbols on, those of
``dmrs-AdditionalPosition`` 1 and up. The last also stands for the higher ones."""
X_OVERHEADS = (0, 6, 12, 18)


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


def standard_symbols(symbols: int, first: int, additional: int, double: bool) -> tuple[int, ...]:
    """Those with DM-RS in an allocation. The ``first`` is 2 or 3 for mapping type A, 0 for B."""
    rows = _ADDITIONAL["A" if first else "B", double]
    row = [(), *rows.get(max((least for least in rows if least <= symbols), default=0), ())]
    starts = first, *row[min(additional, len(row) - 1)]
    return tuple([start + n for start in starts for n in range(1 + double)])


def usual_symbols(symbols: int, count: int) -> tuple[int, ...]:
    """Where the standard puts up to ``count`` single DM-RS symbols in an allocation."""
    return standard_symbols(symbols, 2 if symbols > 3 else 0, count - 1, False)


def are_double(symbols: tuple[int, ...]) -> bool:
    """Whether they come in adjacent pairs, which doubles the ports."""
    return tuple([first + 1 for first in symbols[::2]]) == symbols[1::2]
