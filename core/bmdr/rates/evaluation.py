"""Runs an allocated channel through the models.

A regular channel is read once, by the kernels. If they meet an inactive or non-finite column, the
REs are sorted by which columns are inactive, and each kind is evaluated without those columns.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

from bmdr.channel_state.allocated_channel import AllocatedChannel
from bmdr.channel_state.re_mask import REGULAR, ReMask, re_mask
from bmdr.errors import InvalidArgumentError, ModelNotFoundError
from bmdr.interruption import checkpoint
from bmdr.kernels.rates.gram import Block
from bmdr.rates.accumulator import Rates
from bmdr.rates.losses import with_losses
from bmdr.rates.outlooks import Outlooks
from bmdr.rates.planning import Group, Mix, Receiver, Users
from bmdr.rates.provenance import Provenance, with_weak_soundings
from bmdr.request.channel import WHOLE, Selection


class Evaluation:
    """Evaluates groups of a channel's users, and remembers what the caller should be told."""

    __slots__ = ("_mask", "_outlooks", "_provenance", "_whole", "allocated", "receiver")

    def __init__(self, receiver: Receiver, allocated: AllocatedChannel) -> None:
        self.receiver, self.allocated = receiver, allocated
        self._mask: ReMask | None = REGULAR if allocated.sounded is REGULAR else None
        self._whole: list[tuple[Selection, Block]] | None = None
        self._provenance = Provenance()
        self._outlooks = allocated.channel.doubt and Outlooks(receiver, allocated.channel)

    @property
    def is_regular(self) -> bool:
        """Whether every column has been active on every RE."""
        return self._mask is None or self._mask is REGULAR

    def sample(self, res: int) -> "Evaluation":
        """That of :meth:`AllocatedChannel.sample`. Its warnings go unreported."""
        sample = self.allocated.sample(res)
        if sample is self.allocated:
            return self
        found = Evaluation(self.receiver, sample)
        found._outlooks = self._outlooks
        return found

    def covering(self, users: Users) -> Callable[[Mix], object]:
        """Tells whether there are models for a mix of these users' modulations, on every RE."""
        self._mask = self._mask or re_mask(self.allocated.channel)
        found = [self.receiver.configurations(users, inactive) for inactive, _ in self._mask.kinds]
        needed = [*{id(own): own for own, columns in found if columns}.values()]
        if len(needed) > 1:
            return lambda mix: all(own[mix] for own in needed)
        return (needed or self.receiver.configurations(users))[0].__getitem__

    def rates(self, groups: tuple[Group, ...], per_re: bool = False) -> Rates:
        # Kernels refuse non-finite noise outright, so REs to skip must be found before they run.
        if self._mask is None and not self.allocated.channel.skip_invalid:
            try:
                if rates := self._accumulate(REGULAR, groups, per_re):
                    return rates
            except ModelNotFoundError:
                pass  # There may be a model for the streams that are active.
            self._provenance = Provenance()
        self._mask = self._mask or re_mask(self.allocated.channel)
        if rates := self._accumulate(self._mask, groups, per_re):
            return rates
        raise InvalidArgumentError(
            "h: whitening it overflows; scale the channel and the covariance together"
        )

    def provenance(self, chosen: Sequence[Group] = ()) -> dict[str, Any]:
        """The ``model``, ``warnings`` and ``skipped`` of a result: of the groups that were
        ``chosen``, or else of all that were rated."""
        if chosen and (self._provenance.outside is not None or len(self._provenance.models) > 1):
            self._provenance = Provenance()
            self.rates(tuple(chosen))
        fields = self._provenance.fields(self._mask or REGULAR, self.allocated.sounded)
        return with_weak_soundings(fields, self.allocated.channel)

    def _accumulate(self, mask: ReMask, groups: tuple[Group, ...], per_re: bool) -> Rates | None:
        """None if a block is less regular than the mask says."""
        channel, bands, _ = self.allocated
        receiver, provenance, count, rates = self.receiver, self._provenance, len(channel.h), None
        for inactive, res in mask.kinds:
            plan = receiver.plan(groups, inactive)
            rates = rates or Rates(plan, count, len(mask.skipped), bands, per_re)
            blocks: Iterable[tuple[Selection, Block]]
            if res is None and receiver.blocks.holds(count, len(groups)):
                # It is kept for the next pass, with its noise factored.
                blocks = self._whole = self._whole or [(WHOLE, receiver.blocks.one(channel))]
            else:
                blocks = receiver.blocks.of(channel, res, len(groups))
            for chosen, block in blocks:
                for batch in plan.batches:
                    checkpoint()
                    own = with_losses(block, chosen, batch, channel.distortion, receiver.error)
                    snrs = rates.add(batch, own, chosen)
                    if snrs[0] <= 0 and (snrs[0] < 0 or self._mask is None):
                        return None
                    provenance.note(batch, block, chosen, count, snrs)
        if not provenance.models:  # Nothing is active, but the request must still name a model.
            batches = receiver.plan(groups).batches
            provenance.models = tuple({batch.model.info.id: None for batch in batches})
        if rates and channel.doubt and self._outlooks:
            rates.outlooks = self._outlooks.of(rates.plan)
            if channel.doubt.undetected.any():
                rates.clear(channel.by_user(channel.doubt.undetected))
        return rates
