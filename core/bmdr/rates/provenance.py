"""What a caller is told beside an answer: the models that gave it, and its warnings."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from bmdr.channel_state.re_mask import ReMask
from bmdr.kernels.rates.gram import Block
from bmdr.rates.planning import Batch
from bmdr.request.channel import Channel, Selection


class Provenance:
    """Gathered as the blocks of a channel are evaluated."""

    models: tuple[str, ...] = ()
    outside: NDArray[np.bool_] | None = None
    """[REs]: where a stream is outside a model's training range."""
    _example = ""

    def note(
        self, batch: Batch, block: Block, chosen: Selection, res: int, snrs: tuple[float, float]
    ) -> None:
        """Take in a batch, evaluated on the ``chosen`` of so many REs, with this range of SNRs."""
        (weakest, strongest), (low, high) = snrs, batch.safe_snr
        if weakest == 0:  # Of an inactive column.
            weakest = float(block.snr[batch.groups.columns].min())
        if weakest < low or strongest > high:
            self._note_outside(batch, block, chosen, res)
        if (model := batch.model.info.id) not in self.models:
            self.models += (model,)

    def fields(self, mask: ReMask, sounded: ReMask | None) -> dict[str, Any]:
        """The ``model``, ``warnings`` and ``skipped`` of a result.

        ``sounded`` is the mask of a larger channel, if this one was taken from what that kept.
        """
        warnings, skipped = mask.warnings, (sounded or mask).skipped
        if sounded and skipped:
            warnings = sounded.warnings[:1] + warnings
        if self.outside is not None:
            warnings += (
                f"out_of_range: on {np.count_nonzero(self.outside)} of {len(self.outside)} REs "
                f"a stream's SNR is outside the model's training range ({self._example})",
            )
        return {"model": ", ".join(self.models), "warnings": warnings, "skipped": skipped}

    def _note_outside(self, batch: Batch, block: Block, chosen: Selection, res: int) -> None:
        if batch.model.trained is None:
            return
        snr = block.snr[batch.groups.columns][:, :, : len(block.h)]
        ranges = batch.model.trained[batch.groups.bits // 2 - 1]
        outside = (snr < ranges[..., :1] * 0.999) | (snr > ranges[..., 1:] * 1.001)
        if outside.any():
            if self.outside is None:
                self.outside = np.zeros(res, np.bool_)
                first = np.unravel_index(outside.argmax(), outside.shape)
                value, low, high = 10 * np.log10([max(snr[first], 1e-30), *ranges[first[:2]]])
                self._example = f"such as {value:.1f} dB, against {low:.0f} to {high:.0f} dB"
            self.outside[chosen] |= outside.any(axis=(0, 1))


def with_weak_soundings(fields: dict[str, Any], channel: Channel) -> dict[str, Any]:
    if channel.doubt is None or not (count := np.count_nonzero(channel.doubt.undetected)):
        return fields
    warning = (
        f"weak_sounding: {count} of {channel.h.shape[2]} columns of h cannot be told from "
        "noise of variance sounding_error, and get no rate; sound them with more power or on more "
        "REs, and check that sounding_error is in the units of h squared"
    )
    return fields | {"warnings": (*fields.get("warnings", ()), warning)}
