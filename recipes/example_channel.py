"""Rebuilds the UMa example of ``bmdr demo``: one RE from each of the 273 PRBs of a carrier."""

import numpy as np

from bmdr_cli.commands.demo import EXAMPLE
from bmdr_training.channels.tr38901 import drop_users

SEED = 11
PRB_HZ = 12 * 30e3
SNR_DB = np.array([2.0, 3.0, 8.0, -4.0])

users = drop_users("uma", 40, 16, (np.arange(273) - 136) * PRB_HZ, SEED)
# The first user and the three most like it: coupled users are where the detectors differ.
likeness = np.abs(np.einsum("ufa,fa->uf", users, users[0].conj())).mean(axis=1)
group = users[np.argsort(-likeness)[:4]].transpose(1, 2, 0)
np.save(EXAMPLE, np.ascontiguousarray(group * 10 ** (SNR_DB / 20), np.complex64))
