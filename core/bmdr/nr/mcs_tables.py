"""The MCS tables of TS 38.214: tables 5.1.3.1-1 to -3, which PUSCH uses with CP-OFDM."""

from typing import NamedTuple


class Mcs(NamedTuple):
    bits: int
    code_rate: float


# For each modulation, the target code rates times 1024.
_RATES: dict[int, dict[int, tuple[float, ...]]] = {
    1: {
        2: (120, 157, 193, 251, 308, 379, 449, 526, 602, 679),
        4: (340, 378, 434, 490, 553, 616, 658),
        6: (438, 466, 517, 567, 616, 666, 719, 772, 822, 873, 910, 948),
    },
    2: {
        2: (120, 193, 308, 449, 602),
        4: (378, 434, 490, 553, 616, 658),
        6: (466, 517, 567, 616, 666, 719, 772, 822, 873),
        8: (682.5, 711, 754, 797, 841, 885, 916.5, 948),
    },
    3: {
        2: (30, 40, 50, 64, 78, 99, 120, 157, 193, 251, 308, 379, 449, 526, 602),
        4: (340, 378, 434, 490, 553, 616),
        6: (438, 466, 517, 567, 616, 666, 719, 772),
    },
}

HIGHEST_INDEX = 31
TABLES = {
    table: tuple(Mcs(bits, rate / 1024) for bits, rates in by_bits.items() for rate in rates)
    for table, by_bits in _RATES.items()
}
"""By table number, then MCS index. Higher indices, up to 31, are reserved for retransmissions."""


def bits_of(table: int, index: int) -> int:
    """The reserved indices name each of the table's modulations in turn."""
    entries = TABLES[table]
    return entries[index].bits if index < len(entries) else 2 * (index - len(entries) + 1)


def reserved_index(table: int, bits: int) -> int:
    """The one that names this modulation, and keeps a block's size."""
    return len(TABLES[table]) + bits // 2 - 1
