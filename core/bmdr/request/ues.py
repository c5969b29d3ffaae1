"""What a question says of each UE, in the one record that the steps of the core read."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from bmdr.nr.dmrs_ports import MAX_RANK
from bmdr.nr.mcs_tables import HIGHEST_INDEX
from bmdr.nr.precoders import CODEBOOKS


class Ue(NamedTuple):
    """The fields are named as the keywords are. The last three go with its latest sounding."""

    table: int = 1
    codebook: str = CODEBOOKS[0]
    max_rank: int = MAX_RANK
    max_mcs: int = HIGHEST_INDEX
    full_power: bool = False
    headroom_prbs: float = math.inf
    reserved_res: int = 0
    evm: float = 0.0
    doppler_hz: float = 0.0
    target_bler: float = 1.0
    offset_db: float = 0.0
    sounding_error: float = 0.0
    correlation: float = 1.0
    unseen_fading: bool = False


def gathered(lists: Mapping[str, Any], count: int) -> list[Ue]:
    """From a list for each keyword that was given."""
    columns = [lists.get(name) or [usual] * count for name, usual in Ue._field_defaults.items()]
    return list(map(Ue._make, zip(*columns, strict=True)))
