"""Runs one request's channel through the models.

A regular channel is read once, by the kernels. If they meet a silent or non-finite column, the
REs are sorted by which columns are silent, and each kind is evaluated without those columns.
"""

from collections.abc import Callable, Iterable
from functools import cached_property
from itertools import accumulate, islice
from operator import contains
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bmdr.errors import InvalidArgumentError, ModelNotFoundError
from bmdr.interruption import checkpoint
from bmdr.kernels.rates.gram import Block
from bmdr.rates.accumulator import BandTally, Tally
from bmdr.rates.blocks import WHOLE, block_size, blocks, whole_block
from bmdr.rates.families.table import is_linear_choice
from bmdr.rates.planning import Batch, Group, Planner, heard_counts
from bmdr.rates.provenance import Provenance
from bmdr.rates.whitening import Selection
from bmdr.realisations.re_mask import ReMask, survey
from bmdr.request.arrays import read_only
from bmdr.request.channel import Channel
from bmdr.request.model_choice import Selector

_MOST_LISTED = 64


def evenly_spaced(count: int, length: int) -> NDArray[np.intp]:
    """The middles of ``count`` equal parts of ``range(length)``."""
    return (2 * np.arange(count) + 1) * length // (2 * count)


class Evaluation:
    """Evaluates groups of a channel's users, and remembers what the caller should be told.

    Args:
        futures: above 0, the REs are so many equal runs, each a channel that the grant may meet.
        left_out: the survey of a larger channel, if this one was taken from what that kept.
    """

    def __init__(
        self,
        planner: Planner,
        selector: Selector,
        channel: Channel,
        futures: int = 0,
        left_out: ReMask | None = None,
    ) -> None:
        self.channel, self.futures, self._left_out = channel, futures, left_out
        self._planner, self._selector = planner, selector
        self._dmrs = channel.dmrs_error > 0
        # Kernels refuse non-finite noise outright, so such REs must be found before they run.
        self._survey = survey(channel) if channel.skip_invalid else None
        self._heard: set[tuple[int, ...]] | None = None
        self._whole: list[tuple[Selection, Block]] | None = None
        self._provenance = Provenance(len(channel.h))

    @property
    def is_linear(self) -> bool:
        return is_linear_choice(self._selector)

    def thinned(self, res: int) -> "Evaluation":
        """An evaluation of about ``res`` evenly spread REs, whose warnings go unreported.

        It is this one itself if all of those would be skipped.
        """
        if not self.futures:
            try:
                return Evaluation(self._planner, self._selector, self.channel.thinned(res))
            except InvalidArgumentError:
                return self
        # Every future stays, for the sake of their spread, with the same few of its own REs.
        length, each = len(self.channel.h) // self.futures, max(res // self.futures, 3)
        places = np.unique(evenly_spaced(each, length))
        chosen = (np.arange(self.futures)[:, None] * length + places).ravel()
        return Evaluation(self._planner, self._selector, self.channel.at(chosen), self.futures)

    @property
    def is_surveyed(self) -> bool:
        return self._survey is not None

    def covering(self, users: tuple[int, ...]) -> Callable[[tuple[int, ...]], bool]:
        """:meth:`covers` for one group."""
        streams = tuple([self.channel.streams[user] for user in users])
        whole = self._planner.covering(self._selector, self._dmrs, streams)
        return lambda bits: (self._survey is None and whole(bits)) or self.covers(users, bits)

    def covers(self, users: tuple[int, ...], bits: tuple[int, ...]) -> bool:
        """Whether there are models for this mix of modulations, on every RE."""
        covering, streams = self._planner.covering, self.channel.streams
        whole = covering(self._selector, self._dmrs, tuple([streams[u] for u in users]))(bits)
        if self._survey is None:
            if whole:
                return True
            self._survey = survey(self.channel)
        if self._heard is None:
            self._heard = {heard_counts(streams, silent) for silent, _ in self._survey.kinds}
        # A pinned model must cover the whole group, but not the rest that silence leaves.
        choosers = {
            self._selector,
            self._selector._replace(model=None) if whole else self._selector,
        }
        patterns = {tuple([heard[u] for u in users]) for heard in self._heard}
        return all(
            any(covering(chooser, self._dmrs, counts)(bits) for chooser in choosers)
            for counts in patterns
            if any(counts)
        ) and (whole or any(map(any, patterns)))

    def listed_mixes(
        self, users: tuple[int, ...], options: tuple[tuple[int, ...], ...]
    ) -> list[tuple[int, ...]]:
        """Some mixes that the models name as theirs, and that these users may have."""
        starts = [0, *accumulate(self.channel.streams[user] for user in users)]
        listed = self._planner.catalog.configurations(self._selector, starts[-1])
        mixes = {tuple([bits[first] for first in starts[:-1]]): None for bits in listed}
        usable = (m for m in mixes if all(map(contains, options, m)) and self.covers(users, m))
        return list(islice(usable, _MOST_LISTED))

    def keep_only(self, groups: list[Group]) -> None:
        """Make the provenance that of these groups, and not of others that were tried."""
        if self._provenance.outside is not None or len(self._provenance.models) > 1:
            self._provenance = Provenance(len(self.channel.h))
            self.bmdrs(tuple(groups))

    def bmdrs(
        self, groups: tuple[Group, ...], per_re: bool = False
    ) -> tuple[NDArray[np.float64], NDArray[np.float32] | None]:
        """The means over REs, [groups, most users]; and [REs, users] of a single group."""
        tally = Tally(self._shape(groups)[:2], len(self.channel.h), per_re)
        counted = self._evaluate(groups, tally)
        return tally.totals / counted, tally.rows

    def statistics(
        self, groups: tuple[Group, ...], bands: int = 1
    ) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """The means of :meth:`bmdrs`, and [groups, most streams, bands, statistics].

        The bands are equal runs of the REs. A silent stream's statistics are 0.
        """
        tally = BandTally(self._shape(groups), len(self.channel.h), bands)
        counted = self._evaluate(groups, tally)
        return tally.totals / counted, tally.means()

    def packed(self, users: tuple[int, ...], mixes: tuple[tuple[int, ...], ...]) -> Batch | None:
        """These mixes as one batch on :meth:`block_of`, if a kernel can evaluate them by itself."""
        streams = tuple([self.channel.streams[user] for user in users])
        return self._planner.packed(self._selector, self._dmrs, streams, mixes)

    def block_of(self, users: tuple[int, ...]) -> Block | None:
        """Their columns on all the REs; None if those are too many, or known to be irregular."""
        channel = self.channel
        if self._survey is not None or len(channel.h) > block_size(channel, 1):
            return None
        [(_, block)] = self._blocks(None, 1)
        if users == tuple(range(len(channel.streams))):
            return block
        if not self._is_finite:
            return None
        starts = [0, *accumulate(channel.streams)]
        columns = [column for user in users for column in range(starts[user], starts[user + 1])]
        h = read_only(block.h.take(columns, axis=2))
        return block._replace(h=h, power=block.power[columns], snr=block.snr[: len(columns)])

    def note(self, users: tuple[int, ...], mix: tuple[int, ...], block: Block) -> bool:
        """Enter an answer from :meth:`block_of` in the provenance. False if it was irregular."""
        streams = tuple([self.channel.streams[user] for user in users])
        group = (tuple(range(len(users))), mix)
        [batch] = self._planner.plan(self._selector, self._dmrs, streams, (group,))
        return self._provenance.note(batch, block, WHOLE)

    def provenance(self) -> dict[str, Any]:
        """The ``model``, ``warnings`` and ``skipped`` fields of a result."""
        return self._provenance.fields(self._survey, self._left_out)

    @cached_property
    def _is_finite(self) -> bool:
        return bool(np.isfinite(self.channel.h.view(np.float32)).all())

    def _shape(self, groups: tuple[Group, ...]) -> tuple[int, int, int]:
        """How many there are, and their most users and most streams."""
        streams = self.channel.streams
        distinct = groups[0][:1] if len(groups) == 1 else {users for users, _ in groups}
        users = max(map(len, distinct))
        if len(streams) == self.channel.h.shape[2]:
            return len(groups), users, users
        return len(groups), users, max([sum([streams[user] for user in who]) for who in distinct])

    def _evaluate(self, groups: tuple[Group, ...], tally: Tally) -> int:
        """Fill the tally, and say how many REs count."""
        plan, asked = self._planner.plan, (self._selector, self._dmrs, self.channel.streams, groups)
        if self._survey is None:
            try:
                batches = plan(*asked)
            except ModelNotFoundError:
                pass  # There may be a model for the streams that are not silent.
            else:
                if self._run(batches, None, tally):
                    return len(self.channel.h)
            self._survey = survey(self.channel)
            self._provenance.models.clear()
        tally.restart(self._survey.skipped)
        for silent, chosen in self._survey.kinds:
            if not self._run(plan(*asked, silent), chosen, tally):
                raise InvalidArgumentError(
                    "h: whitening it overflows; scale the channel and the covariance together"
                )
        if (
            not self._provenance.models
        ):  # Everything is silent, but the request must still name a model.
            self._provenance.models = dict.fromkeys(batch.model.info.id for batch in plan(*asked))
        return len(self.channel.h) - len(self._survey.skipped)

    def _run(self, batches: list[Batch], res: NDArray[np.intp] | None, tally: Tally) -> bool:
        """Add the chosen REs to the tally. False if one of them needs the survey first."""
        for chosen, block in self._blocks(res, len(tally.totals)):
            for batch in batches:
                checkpoint()
                tally.add(batch, block, chosen)
                if not self._provenance.note(batch, block, chosen, surveyed=res is not None):
                    return False
        return True

    def _blocks(
        self, res: NDArray[np.intp] | None, groups: int
    ) -> Iterable[tuple[Selection, Block]]:
        """A channel that fits one block keeps it for the next pass, with its noise factored."""
        count = len(self.channel.h)
        if res is not None or count > block_size(self.channel, groups):
            return blocks(self.channel, res, groups)
        if self._whole is None:
            self._whole = [(WHOLE, whole_block(self.channel))]
        return self._whole
