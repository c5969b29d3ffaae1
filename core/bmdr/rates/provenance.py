"""What a caller is told beside an answer: the models that gave it, and its warnings."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bmdr.kernels.rates.gram import Block
from bmdr.rates.planning import Batch
from bmdr.realisations.re_mask import ReMask
from bmdr.request.channel import Selection

_MATCHED_SNR = (1e-4, 1e15)
"""If every SNR is beyond one of these, the channel and the noise have different scales."""


class Provenance:
    """Gathered as the blocks of a channel of ``res`` REs are evaluated."""

    def __init__(self, res: int) -> None:
        self.models: dict[str, None] = {}
        self.outside: NDArray[np.bool_] | None = None
        """[REs]: where a stream is outside a model's training range."""
        self._res, self._example = res, ""
        self._weakest, self._strongest = math.inf, 0.0

    def note(
        self, batch: Batch, block: Block, chosen: Selection, weakest: float, strongest: float
    ) -> None:
        """Take in a batch that was evaluated on a block with this range of SNRs."""
        if weakest < batch.safe_snr[0] or strongest > batch.safe_snr[1]:
            self._note_outside(batch, block, chosen)
        if weakest < self._weakest:
            self._weakest = weakest
        if strongest > self._strongest:
            self._strongest = strongest
        self.models[batch.model.info.id] = None

    def fields(self, mask: ReMask, sounded: ReMask | None) -> dict[str, Any]:
        """The ``model``, ``warnings`` and ``skipped`` of a result.

        ``sounded`` is the mask of a larger channel, if this one was taken from what that kept.
        """
        warnings, skipped = mask.warnings.copy(), (sounded or mask).skipped
        if sounded and len(skipped):
            warnings.insert(0, sounded.warnings[0])
        if 0 < self._strongest < _MATCHED_SNR[0] or _MATCHED_SNR[1] < self._weakest < math.inf:
            weak = self._strongest < 1
            level = 10 * math.log10(self._strongest if weak else self._weakest)
            warnings.append(
                f"scale_mismatch: every stream's SNR is {'below' if weak else 'above'} "
                f"{level:.0f} dB, so the scales of the channel and the noise look mismatched; "
                "give noise_var (--noise-var) in the units of h"
            )
        if self.outside is not None:
            warnings.append(
                f"out_of_range: on {np.count_nonzero(self.outside)} of {self._res} REs "
                f"a stream's SNR is outside the model's training range ({self._example})"
            )
        return {
            "model": ", ".join(self.models),
            "warnings": tuple(warnings),
            "skipped": tuple(skipped.tolist()),
        }

    def _note_outside(self, batch: Batch, block: Block, chosen: Selection) -> None:
        if batch.model.trained is None:
            return
        snr = block.snr[batch.groups.columns][:, :, : len(block.h)]
        ranges = batch.model.trained[batch.groups.bits // 2 - 1]
        outside = (snr < ranges[..., :1] * 0.999) | (snr > ranges[..., 1:] * 1.001)
        if outside.any():
            if self.outside is None:
                self.outside = np.zeros(self._res, np.bool_)
                first = np.unravel_index(outside.argmax(), outside.shape)
                value, low, high = 10 * np.log10([snr[first], *ranges[first[:2]]])
                self._example = f"such as {value:.1f} dB, against {low:.0f} to {high:.0f} dB"
            self.outside[chosen] |= outside.any(axis=(0, 1))
