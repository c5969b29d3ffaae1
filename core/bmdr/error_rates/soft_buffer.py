"""The SNR at which a code block decodes from several transmissions (TS 38.212 clause 5.4.2).

Each transmission reads a stretch of the code's circular buffer, from a start that its redundancy
version sets. The interleaver gives the first part of the stretch the most reliable bits of each
symbol. Where stretches overlap, their LLRs add, as the SNRs of QPSK bits would. Density evolution
on the base graph then says whether the decoder's iterations suffice for what each column has.

That leaves out the code's finite length and the decoder's arithmetic. They are taken to cost as
much as in a first transmission of as many distinct bits, whose waterfall is known.
"""

import math
from collections.abc import Callable, Sequence
from functools import cache, lru_cache
from itertools import pairwise
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from bmdr.error_rates.error_map import ErrorMap, built_in
from bmdr.error_rates.waterfalls import CodeShape, logit, waterfall
from bmdr.kernels.error_rates.code_blocks import worst_block
from bmdr.kernels.error_rates.protograph import CERTAIN, evolve
from bmdr.kernels.simd import LANES
from bmdr.nr.base_graphs import CHECKS, CORE_CHECKS, PUNCTURED
from bmdr.nr.mcs_tables import TABLES
from bmdr.nr.transport_blocks import circular_buffer, column_starts, lifting_size
from bmdr.rates import awgn

Reals: TypeAlias = NDArray[np.float64]

MOST_DB = 60.0
"""No margin is searched for beyond this, either way."""
_FIRST_TRIES = np.sinh(np.linspace(-1, 1, LANES) * math.asinh(MOST_DB / 2)) * 2
_EVEN, _RESOLUTION_DB = np.linspace(0, 1, LANES), 0.2
_SCHEDULES = {
    "sum-product-20": (20, False),
    "layered-min-sum-6": (6, True),
    "min-sum-8": (8, False),
}
"""Each built-in decoder's iterations, and whether it is layered."""
_LOWEST_RATE = {
    mcs.bits: 0.9 * mcs.code_rate * (mcs.bits > 2)
    for mcs in sorted({mcs for table in TABLES.values() for mcs in table}, reverse=True)
}
"""For each modulation, where its measured waterfalls start."""


class Stretch(NamedTuple):
    """What a transmission carries of one code block. Equal ones have the same symbols."""

    rv: int
    bits: int
    length: int


class _Layout(NamedTuple):
    """The buffer, cut into pieces that each lie in one column and were all received alike."""

    sizes: Reals
    """[pieces], in bits."""
    laps: Reals
    """[pieces, each level of each stretch]: how often it came there."""
    shares: Reals
    """[columns, pieces]."""
    fillers: Reals
    """[columns, 1]: the share of each that the decoder knows."""
    starts: NDArray[np.int64]
    columns: NDArray[np.int64]
    """The checks whose parity has come, as ``evolve`` takes them."""


class SoftBuffer:
    """For ``blocks`` code blocks of ``k`` bits, with transmissions at about ``snrs_db``.

    A bit loses ``loss_db`` each time that its copies double.
    """

    def __init__(
        self,
        error_map: ErrorMap,
        segments: tuple[int, int, int],
        sent: Sequence[Stretch],
        snrs_db: Reals,
        loss_db: float = 0.0,
    ) -> None:
        blocks, k, graph = segments
        self._distinct = distinct = tuple(dict.fromkeys(sent))
        self._same = np.array([[each == own for each in sent] for own in distinct], np.float64)
        layout, levels = _layout(k, graph, distinct), [own.bits // 2 for own in distinct]
        snrs = 10 ** ((snrs_db - snrs_db.max()) / 10)
        total, squares = (layout.laps @ (self._same @ x).repeat(levels) for x in (snrs, snrs**2))
        copies = np.maximum(total**2 / (squares + 1e-300), 1)[:, None]
        self._layout = layout._replace(laps=layout.laps * 10 ** (-loss_db / 10 * np.log2(copies)))
        # A stretch far weaker than the strongest hardly lengthens the code.
        strengths = np.sqrt(self._same @ snrs / levels)
        main, z = distinct[strengths.argmax()], lifting_size(k, graph)
        weights = np.repeat(strengths / strengths.max(), levels)
        counted = layout.sizes @ ((layout.laps > 0) * weights).max(axis=1)
        n = min(main.length, circular_buffer(k, graph)[0])
        n += round((counted - n) / z) * z
        bits = max(b for b, rate in _LOWEST_RATE.items() if b <= main.bits and k >= n * rate)
        like = decodable(CodeShape(k, n, bits, graph))
        self._decoder, self._efficiency = _calibrated(error_map, like, blocks)
        self.width_db = waterfall_db(error_map, like, blocks)[1]
        """The standard deviation of the SNR that the block needs."""
        received = max(round(float(layout.sizes @ layout.laps.any(axis=1))), 1)
        self._decodable = CodeShape(k, received, 2, graph).decodable

    def margin_db(self, snrs_db: Reals, slopes: Reals) -> float:
        """By how many times ``slopes`` the transmissions may fall until half the blocks fail."""

        def progress(falls: Reals) -> Reals:
            snrs = 10 ** (np.clip(snrs_db[:, None] - slopes[:, None] * falls, -99, 99) / 10)
            total, squares = self._same @ snrs, self._same @ snrs**2
            each = zip(self._distinct, total, total**2 / squares, strict=True)
            levels = np.concatenate([awgn.level_snrs(own.bits, *rest) for own, *rest in each])
            return self._decoder.progress(self._layout, levels * self._efficiency)

        return _crossing(progress) if self._decodable else -MOST_DB


class _Decoder(NamedTuple):
    k: int
    graph: int
    iterations: int
    layered: bool

    def progress(self, layout: _Layout, levels: Reals) -> Reals:
        """[16], from each level's SNRs [levels, 16]: above 0 where under one bit stays wrong."""
        rates = layout.shares @ awgn.look_up(2, layout.laps @ levels) + layout.fillers
        z, out = lifting_size(self.k, self.graph), np.empty(LANES, np.float32)
        # Less a standard deviation over a column's z bits: a trace of information starts nothing.
        snr = awgn.qpsk_snr(rates - np.sqrt(np.abs(rates * (1 - rates)) / z)).astype(np.float32)
        information = -(-self.k // z)
        schedule = self.iterations, self.layered
        evolve(snr, layout.starts, layout.columns, information, *schedule, _reciprocals(), out)
        return np.asarray(np.log(np.maximum(out, 1e-6) / math.log2(self.k), dtype=np.float64))


def decodable(code: CodeShape) -> CodeShape:
    """The code, lengthened if it has too little parity to have a waterfall."""
    code = code._replace(n=max(code.n, code.k))
    while not code.decodable:
        code = code._replace(n=code.n + 1 + code.k // 100)
    return code


@lru_cache(4096)
def waterfall_db(error_map: ErrorMap, code: CodeShape, blocks: int) -> tuple[float, float]:
    """The SNR at which half of these transport blocks fail on AWGN, and its standard deviation."""
    centre, width = waterfall(error_map.waterfalls, code)
    own = max(centre, logit(code.rate)), width  # The fit strays for codes with hardly any parity.
    centre, width = worst_block.py_func(*own, blocks)  # type: ignore[attr-defined]
    half, above = (awgn.snr_db(code.bits, 1 / (1 + math.exp(-x))) for x in (centre, centre + width))
    return half, max(above - half, 0.01)


@lru_cache(4096)
def _calibrated(error_map: ErrorMap, code: CodeShape, blocks: int) -> tuple[_Decoder, float]:
    """A decoder, and the factor on the LLRs' SNRs with which it finds this code's waterfall.

    It keeps a third of its iterations in reserve, unless this code needs them: a block that only
    just converges in density evolution often fails in a finite code, at any SNR.
    """
    snr = 10 ** (waterfall_db(error_map, code, blocks)[0] / 10)
    levels = awgn.level_snrs(code.bits, np.array([snr]), np.ones(1))
    layout = _layout(code.k, code.base_graph, (Stretch(0, code.bits, code.n),))

    def loss_db(decoder: _Decoder) -> float:
        return _crossing(lambda falls: decoder.progress(layout, levels * 10 ** (-falls / 10)))

    most, layered = _schedule(error_map)
    for iterations in (2 * most // 3, most, 2 * most):
        decoder = _Decoder(code.k, code.base_graph, iterations, layered)
        if (loss := loss_db(decoder)) > -MOST_DB / 2:
            return decoder, 10 ** (-loss / 10)
    return decoder, 1.0


def _crossing(falling: Callable[[Reals], Reals]) -> float:
    """Where a function of 16 values in dB first falls to 0."""
    tries = _FIRST_TRIES
    while True:
        found = falling(tries)
        if found[0] <= 0 or found.min() > 0:
            return float(tries[0 if found[0] <= 0 else -1])
        end = int((found <= 0).argmax())
        (low, high), (above, below) = tries[end - 1 : end + 1], found[end - 1 : end + 1]
        if high - low < _RESOLUTION_DB:
            return float(low + (high - low) * above / (above - below))
        tries = low + (high - low) * _EVEN


@lru_cache(1024)
def _layout(k: int, graph: int, sent: tuple[Stretch, ...]) -> _Layout:
    length, starts, z = *circular_buffer(k, graph), lifting_size(k, graph)
    levels = (np.linspace(0, own.length, own.bits // 2 + 1) + starts[own.rv] for own in sent)
    stretches = np.array([pair for ends in levels for pair in pairwise(ends)])
    places = np.array([0] * PUNCTURED + column_starts(k, graph))
    edges = np.unique([*places, *(stretches.ravel() % length)])
    middles, sizes = (edges[1:] + edges[:-1])[:, None] / 2, np.diff(edges)
    laps = (middles - stretches[:, 0]) // length - (middles - stretches[:, 1]) // length
    shares = ((places[:-1] < middles) & (middles < places[1:])).T * sizes / z
    fillers = 1 - shares.sum(axis=1, keepdims=True)
    fillers[:PUNCTURED] = 0
    has_come = shares @ laps.any(axis=1)
    checks = [row for i, row in enumerate(CHECKS[graph]) if i < CORE_CHECKS or has_come[row[-1]]]
    ends = np.cumsum([0, *map(len, checks)])
    return _Layout(sizes, laps, shares, fillers, ends, np.concatenate(checks))


def _schedule(error_map: ErrorMap) -> tuple[int, bool]:
    """A registry's decoder has that of the built-in one whose correction it shares."""
    alike = (name for name, own in built_in().items() if own.correction is error_map.correction)
    return _SCHEDULES[next(alike, "sum-product-20")]


@cache
def _reciprocals() -> NDArray[np.float32]:
    """[1, the grid of the AWGN tables]."""
    found = awgn.qpsk_snr(1 - awgn.table()[:1].astype(np.float64))
    found[0, 0] = CERTAIN
    return found.astype(np.float32)
