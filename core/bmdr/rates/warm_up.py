"""Runs each of a model's networks once, which compiles its kernels and shows that it works."""

import numpy as np

from bmdr.kernels.rates.statistics import STATISTICS
from bmdr.rates.blocks import blocks
from bmdr.rates.families.base import Groups, Model
from bmdr.registry.network import Network
from bmdr.request.channel import parse_channel


def warm_up_model(model: Model) -> None:
    for bits, dmrs in model.examples():
        if (route := model.route(bits, dmrs)) is not None:
            fused = route.address if isinstance(route, Network) else 0
            networks = np.array([fused]) if fused else None
            groups = Groups(np.arange(len(bits))[None], np.array([bits]), [route], networks)
            h = [1 + 2 * np.eye(len(bits))] * 3  # Some networks work for one row alone.
            channel = parse_channel(np.array(h), {"dmrs_error": 0.1 * dmrs})
            for _, block in blocks(channel):
                model.statistics(block, groups, STATISTICS)
