"""Measures what OAI's fixed-point LLRs lose, and writes that into its profile.

OAI scales its LLRs by the signal's level and not by the noise, and clips them to 8 bits, as its
decoder does its beliefs. Its two-layer MMSE gives every RE about the same weight. Each loss is the
mean over random channels of the power that this needs for 10% errors, beyond floating point's.
Run ``python -m bmdr_training.decoding.oai_losses``.
"""

import re
from functools import partial
from importlib.resources import files
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bmdr.nr.mcs_tables import TABLES
from bmdr.request.modulation import NAMES
from bmdr_training.decoding import min_sum
from bmdr_training.decoding.blocks import simulate_blocks
from bmdr_training.decoding.ldpc import DECODERS
from bmdr_training.decoding.sum_product import MAX_LLR
from bmdr_training.monte_carlo.constellation import constellation
from bmdr_training.monte_carlo.observation import complex_normal

_CASES, _PRBS, _BLOCKS = 15, 12, 16
_LEVEL = 512 / 2**0.5
"""The root mean square on an antenna, within 3 dB: that of OAI's own transmitter."""
_SPREADS_S = (0, 30e-9, 100e-9, 300e-9)


def fixed_point(
    level: float, y: NDArray[np.complex64], h: NDArray[np.complex64], modulations: tuple[int, ...]
) -> NDArray[np.float32]:
    """A :class:`Detector`, once it has its ``level``. Its 127 is the decoder's largest LLR."""
    (_, rx, layers), bits = h.shape, modulations[0]
    powers = np.square(np.abs(h)).mean(axis=0)
    gain = level**2 / powers.sum(axis=1).mean()
    shift = int(gain * powers.max()).bit_length() // 2
    gram, matched = h.conj().swapaxes(1, 2) @ h, y @ h.conj()
    if layers == 1:
        scale = gain / 2 ** (shift + 1 + (rx // 4).bit_length() + 3 * (bits == 2))
        llr = _distances(matched * scale, gram.real * scale, bits)
    elif bits <= 4:
        llr = _joint(matched, gram, bits) * (gain / 2 ** (shift + 4 * (bits == 2)))
    else:
        gram = gram + np.eye(2, dtype=np.float32)
        size = 2 ** (7 + np.log2(np.linalg.det(gram).real * gain**2)[:, None, None] % 1)
        llr = _distances(matched @ np.linalg.inv(gram).swapaxes(1, 2) * size, size, bits)
    return np.asarray(llr.clip(-127, 127) * (MAX_LLR / 127), np.float32)


def _distances(x: NDArray[Any], size: NDArray[Any], bits: int) -> NDArray[Any]:
    """Of symbols ``x`` [..., layers] that are scaled by ``size``, from each bit's threshold."""
    levels, unit = [np.stack([x.real, x.imag], axis=-1)], (1.5 / (2**bits - 1)) ** 0.5
    for later in range(bits // 2 - 1, 0, -1):
        levels.append(size[..., None] * unit * 2**later - np.abs(levels[-1]))
    return -np.concatenate(levels, axis=-1).reshape(*x.shape[:2], -1)


def _joint(matched: NDArray[Any], gram: NDArray[Any], bits: int) -> NDArray[Any]:
    """Half the max-log LLRs of two layers."""
    points, labels = constellation(bits)
    pairs = np.array([*product(points, points)])
    energies = np.einsum("pi,eij,pj->ep", pairs.conj(), gram, pairs, optimize=True).real
    scores = (matched @ pairs.conj().T).real - energies[:, None] / 2
    scores = scores.reshape(*matched.shape[:2], len(points), -1)
    each = product((scores.max(axis=3), scores.max(axis=2)), labels.T)
    return np.stack([s[..., one].max(axis=2) - s[..., ~one].max(axis=2) for s, one in each], axis=2)


def needed_db(h: NDArray[Any], low: float, high: float, steps: int, **given: Any) -> float:
    """For 10% errors, by bisection."""
    for _ in range(steps):
        middle = (low + high) / 2
        failed = simulate_blocks(h * 10 ** (middle / 20), **given, profile="oai", blocks=_BLOCKS)
        low, high = (middle, high) if failed.mean() > 0.1 else (low, middle)
    return (low + high) / 2


def loss_db(layers: int, bits: int, detector: str, rng: np.random.Generator) -> float:
    """On a random channel with an exponential profile; NaN where the estimator's bias rules."""
    rx, table = rng.choice([1, 2, 4][layers - 1 :]), 2 if bits == 8 else int(rng.integers(1, 3))
    mcs = rng.choice([index for index, own in enumerate(TABLES[table]) if own.bits == bits])
    turns = np.outer(30e3 * np.arange(12 * _PRBS), rng.exponential(rng.choice(_SPREADS_S), 12))
    h = np.tensordot(np.exp(-2j * np.pi * turns), complex_normal(rng, (12, rx, layers)), 1)
    given = {"mcs": mcs, "prbs": _PRBS, "table": table, "streams": layers}
    if (ideal := needed_db(h, -25, 25, 9, **given, detector=detector)) > 20:
        return np.nan
    own = partial(fixed_point, _LEVEL * 2 ** rng.uniform(-0.5, 0.5))
    return needed_db(h, ideal - 1, ideal + 5.4, 6, **given, detector=own, decoder="8-bit") - ideal


def main() -> None:
    lines, DECODERS["8-bit"] = [], partial(min_sum.decode, 8, 1.0, False, MAX_LLR)
    for layers, (bits, name) in product((1, 2), NAMES.items()):
        detector, rng = "ml" if layers == 2 and bits <= 4 else "lmmse", np.random.default_rng(bits)
        losses = [loss_db(layers, bits, detector, rng) for _ in range(_CASES)]
        print(layers, name, np.sort(losses).round(1), flush=True)
        names = ", ".join(f'"{NAMES[own]}"' for own in NAMES if own <= bits)
        lines.append(
            f'  {{ streams = [{layers}], modulations = [{names}], detector = "{detector}", '
            f"loss_db = {max(np.nanmean(losses), 0):.1f} }},\n"
        )
    path = Path(str(files("bmdr") / "profiles/oai.toml"))
    path.write_text(re.sub(r"(  \{.*\n)+", "".join(lines), path.read_text()))


if __name__ == "__main__":
    main()
