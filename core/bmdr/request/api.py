"""The public methods that ask questions, shared by ``Predictor`` and every client."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from typing import Any, Generic, TypeVar, Unpack, cast

from numpy.typing import ArrayLike

from bmdr.request.modulation import ModulationLike
from bmdr.request.options import (
    DEFAULT_DETECTOR,
    DEFAULT_TARGET_BLER,
    BlerOptions,
    ChannelOptions,
    GroupChoiceOptions,
    SelectionOptions,
)
from bmdr.request.questions import (
    BlerQuestion,
    Given,
    GrantsQuestion,
    GroupChoiceQuestion,
    GroupsMcsQuestion,
    GroupsQuestion,
    McsQuestion,
    PredictQuestion,
    Question,
)
from bmdr.request.sounding import with_stack

_Bmdrs = TypeVar("_Bmdrs")
_Links = TypeVar("_Links")
_Groups = TypeVar("_Groups")
_GroupLinks = TypeVar("_GroupLinks")
_Choice = TypeVar("_Choice")
_Choices = TypeVar("_Choices")


class Api(ABC, Generic[_Bmdrs, _Links, _Groups, _GroupLinks, _Choice, _Choices]):
    """Each method hands all its arguments, by name and in order, to the record of its question.

    An argument is described once: the reference repeats it for the other methods that take it.
    """

    @abstractmethod
    def _ask(self, kind: type[Question], given: Given) -> object: ...

    def predict(
        self,
        h: ArrayLike,
        modulation: ModulationLike,
        detector: str = DEFAULT_DETECTOR,
        *,
        streams: ArrayLike | None = None,
        power: ArrayLike | None = None,
        target_snr_db: ArrayLike | None = None,
        noise_var: ArrayLike | None = None,
        noise_var_db: ArrayLike | None = None,
        covariance: ArrayLike | None = None,
        error_covariance: ArrayLike | None = None,
        dmrs_error: float = 0.0,
        family: str | None = None,
        model: str | None = None,
        per_re: bool = False,
        skip_invalid: bool = False,
        skip_empty: bool = False,
    ) -> _Bmdrs:
        """The code rate that the detector supports for each user of ``y = h s + n``.

        A user's BMDR on one RE is ``max(0, 1 + E[log2 q(b | y, h)])``, over the noise and all the
        symbols. ``q`` is the probability that the detector gives to a bit ``b`` that the user sent.

        Args:
            h: complex [..., rx, streams]; the leading axes are resource elements (REs).
            modulation: [users] or one for all: 2, 4, 6 or 8 bits per symbol, or a name, as "16qam".
            detector: "lmmse", "zf", "ml", "kbest32", "kbest32-clip5", "kbest64", or a registry's.
            streams: how many columns of ``h`` each user has, [users] or one for all; default 1.
            power: linear, [users] or one for all, split equally over a user's streams; default:
                already in ``h``.
            target_snr_db: instead of ``power``, scales each user to this mean SNR on an antenna, in
                dB; [users] or one for all; default: no scaling.
            noise_var: the linear variance of white noise, [REs] or one for all; default 1, unless
                that puts a user above 70 dB on an antenna, or all of them below -60 dB.
            noise_var_db: instead of ``noise_var``, the same in dB; default 0.
            covariance: instead of ``noise_var``, that of interference plus noise; linear, [rx, rx]
                or [REs, rx, rx]; default: white noise.
            error_covariance: ``E[dH dH^H]`` of the error in ``h``, with power included, which is
                added to the noise's; linear, [rx, rx] or [REs, rx, rx]; default 0.
            dmrs_error: for a receiver that detects with its own least-squares estimate of ``h``:
                the variance of each entry's error over the noise's; linear, 0 (default) to 1.
            family: "compact" or "cnn"; default: by the rule in docs/models.md.
            model: pins a model, as ``name@version``, or as a name for its newest; default: none.
            per_re: also return each RE's BMDRs.
            skip_invalid: leave out REs that hold a NaN or an infinity; default: refuse them.
            skip_empty: leave out all-zero REs, such as guard carriers; default: refuse them if
                they are over 1%, and else count them as 0.

        Raises:
            InvalidArgumentError: an argument is malformed.
            ModelNotFoundError: no model covers this detector and configuration.

        >>> predictor.predict(h, [2, 4, 6, 6], "kbest32", noise_var=2.0).bmdr.round(1)
        array([1. , 0.9, 0.7, 0.7])
        """
        return cast(_Bmdrs, self._ask(PredictQuestion, locals()))

    def predict_bler(
        self,
        h: ArrayLike,
        mcs: ArrayLike,
        prbs: int,
        symbols: int | None = None,
        table: ArrayLike | None = None,
        detector: str | None = None,
        *,
        overhead: int = 0,
        offset_db: ArrayLike | None = None,
        **options: Unpack[BlerOptions],
    ) -> _Links:
        """Each user's block error rate and expected throughput: the PHY abstraction.

        The other arguments are as for :meth:`select_mcs`.

        Args:
            mcs: the index in ``table``, [users] or one for all. In a retransmission it gives only
                the modulation, and may be a reserved index.
            rv: the redundancy version, 0 (default) to 3; [users] or one for all.
            earlier: results of the blocks' earlier transmissions, none (default) to 15. If the
                group has changed, an entry is a list with None or ``(result, user)`` for each user.

        >>> first = predictor.predict_bler(h, mcs=[10, 10, 28, 28], prbs=6)
        >>> second = predictor.predict_bler(h, first.mcs, prbs=6, rv=2, earlier=[first])
        >>> print(first.bler.round(1), second.bler.round(1))
        [0. 0. 1. 1.] [0. 0. 0. 0.]
        """
        return cast(_Links, self._ask(BlerQuestion, _merged(locals(), BlerOptions)))

    def select_mcs(
        self,
        h: ArrayLike,
        prbs: int,
        symbols: int | None = None,
        target_bler: ArrayLike = DEFAULT_TARGET_BLER,
        table: ArrayLike | None = None,
        detector: str | None = None,
        *,
        overhead: int = 0,
        offset_db: ArrayLike | None = None,
        **options: Unpack[SelectionOptions],
    ) -> _Links:
        """The MCSs that give the group the most throughput, with each user within the target.

        The other arguments are as for :meth:`predict`.

        Args:
            h: complex [..., rx, streams]: the allocation's REs, or an even sample, by frequency.
            prbs: physical resource blocks (PRBs) of the PUSCH allocation, 1 to 275.
            symbols: OFDM symbols of the allocation, 1 to 14; default: the profile's, or 12.
            detector: as for :meth:`predict`; default: the profile's, or "kbest32".
            target_bler: the highest acceptable error rate, as a fraction; [users] or one for all.
            table: MCS table 1, 2 or 3 of TS 38.214; [users] or one for all; default: the
                profile's, or 1.
            overhead: REs of each PRB within ``symbols`` that DM-RS take. They carry no data, and do
                not count for a block's size. What it has beyond ``dmrs_symbols`` is ``x_overhead``.
            x_overhead: RRC's xOverhead, in REs of each PRB: 0 (default), 6, 12 or 18. It lowers a
                block's size, and takes nothing from the air.
            reserved_res: further REs of the whole allocation that UCI and PT-RS take. They leave a
                block's size alone; [users] or one for all; default 0.
            headroom_prbs: how many PRBs a user can fill at the given power on each RE. Beyond that
                its total is fixed; [users] or one for all; default, or None: no limit.
            offset_db: an outer loop's correction to the SNR in dB, where positive is bolder;
                [users] or one for all; default 0.
            profile: defaults for one base station: "aerial", "oai", "ocudu", "sionna", or one of
                the registry's; see :meth:`bmdr.Predictor.list_profiles`. A keyword that is given
                wins; default: that of ``stack``, or none.
            estimator: the receiver's channel estimator, which sets its noise and its bias: the name
                of a profile that has it, or a dict as in docs/receivers.md; default: an ideal one,
                or as ``dmrs_error`` says.
            dmrs_symbols: which symbols carry DM-RS, from 0 at the allocation's start, such as
                [2, 11]. They set ``overhead`` unless that is given; default: the profile's, or
                none; of 14 symbols with no ``overhead``, [2].
            mapping_type: "A" or "B". It puts the profile's DM-RS, or else single symbols with two
                additional positions, in the standard's places; default: as the profile's lie.
            spacing_khz: the subcarrier spacing in kHz; default 30.
            evm: the transmitter's error vector magnitude, as a fraction from 0 (default) to 0.5;
                [users] or one for all.
            doppler_hz: the greatest Doppler shift in Hz, for the change within the slot; [users] or
                one for all; default 0.
            decoder: the receiver's LDPC decoder: "sum-product-20" (the default),
                "layered-min-sum-6", "min-sum-8", or one from :func:`bmdr.fit_decoder`.
            max_mcs: the highest index to choose, [users] or one for all; default: the table's.
            retransmissions: how many HARQ allows, 0 (default) to 15. Above 0, the choice is for the
                most bits in the long run, counting their slots and their combining gain.
                ``target_bler`` stays a ceiling on the first transmission.
            rv_sequence: the redundancy versions of a block's transmissions, from the first, which
                is 0. It repeats if it is too short; default 0, 2, 3, 1.
            sounding_error: ``h`` is an estimate, with an error of this variance in each entry;
                linear, before ``power``; [users] or one for all; default 0.
            correlation: between a user's channel when sounded and when used, 0 to 1; [users] or one
                for all; default 1, or 0.9 with ``stack``. See :func:`bmdr.correlation_from_speed`.
            stack: whose SRS reports ``h`` was made of, as :func:`bmdr.sounding_from_srs` sets it.
                It gives the defaults of ``profile`` and ``correlation``; default: none.
            unseen_fading: ``h`` has only samples of a channel that fades between them: a value for
                each group of PRBs, or one for the band; [users] or one for all; default False.
            allocated: the REs of ``h`` that the grant covers, as indices, a slice or a mask;
                default: all. The others only tell the users' statistics.
            allocated_prbs: the same in PRBs, counted from the first of ``h``; default: all.
            band_prbs: the PRBs that ``h`` spans, for ``allocated_prbs``; default: its first axis
                has one RE for each PRB or for each subcarrier, if only one of those can be so.

        >>> predictor.select_mcs(h, prbs=6, power=[2, 0.5, 0.1, 0.001]).mcs
        [27, 21, 9, None]
        """
        return cast(_Links, self._ask(McsQuestion, _merged(locals(), SelectionOptions)))

    def predict_groups(
        self,
        h: ArrayLike,
        groups: Iterable[Iterable[int]],
        modulation: ModulationLike,
        detector: str = DEFAULT_DETECTOR,
        **options: Unpack[ChannelOptions],
    ) -> _Groups:
        """:meth:`predict` for each group of candidate users, from one Gram matrix.

        Args:
            h: complex [..., rx, columns] of all the candidates, who may outnumber the antennas.
            groups: each a list of positions among the candidates. Here [users] means candidates.

        >>> predictor.predict_groups(h, [[0, 1, 2], [3]], "64qam").sum_rate.round()
        array([15.,  5.])
        """
        return cast(_Groups, self._ask(GroupsQuestion, _merged(locals(), ChannelOptions)))

    def select_mcs_groups(
        self,
        h: ArrayLike,
        groups: Iterable[Iterable[int]],
        prbs: int,
        symbols: int | None = None,
        target_bler: ArrayLike = DEFAULT_TARGET_BLER,
        table: ArrayLike | None = None,
        detector: str | None = None,
        *,
        overhead: int = 0,
        offset_db: ArrayLike | None = None,
        **options: Unpack[SelectionOptions],
    ) -> _GroupLinks:
        """:meth:`select_mcs` for each group of candidates, given as for :meth:`predict_groups`.

        >>> [g.mcs for g in predictor.select_mcs_groups(h, [[0, 1], [3]], prbs=6).groups]
        [[25, 25], [26]]
        """
        return cast(_GroupLinks, self._ask(GroupsMcsQuestion, _merged(locals(), SelectionOptions)))

    def choose_group(
        self,
        h: ArrayLike,
        prbs: int,
        symbols: int | None = None,
        target_bler: ArrayLike = DEFAULT_TARGET_BLER,
        table: ArrayLike | None = None,
        detector: str | None = None,
        *,
        weights: ArrayLike | None = None,
        max_streams: int | None = None,
        fixed: Mapping[int, int | tuple[int, Iterable[int]] | tuple[int, int, int]] | None = None,
        overhead: int = 0,
        offset_db: ArrayLike | None = None,
        **options: Unpack[GroupChoiceOptions],
    ) -> _Choice:
        """Who should send, with which precoder and MCS, for the most weighted throughput.

        The other arguments are as for :meth:`select_mcs`, with [users] going by candidate. A user's
        ``power`` is its total; by default, that of all its columns together.

        Args:
            h: complex [..., rx, ports] of all the candidates, with 1, 2 or 4 ports each, and up
                to 256 in all.
            weights: [users], the factor on each one's throughput in the scheduling metric, such as
                1 over its mean throughput; linear, default 1. One of weight 0 is not chosen.
            max_streams: of the whole group; default: as many as the antennas and models allow.
            max_users: of the whole group; default: the profile's, or no limit.
            codebook: "non-coherent" (default), "partial" or "coherent"; [users] or one for all.
            max_rank: the most layers, [users] or one for all; default: one for each port.
            full_power: whether a user moves its idle ports' power to the others; [users] or one
                for all; default: the profile's, or False.
            buffer_bits: what a user has to send, beyond which bits are worth nothing; [users] or
                one for all; default, or None: no limit.
            fixed: users that send in any case, as ``{user: mcs}`` on all their ports,
                ``{user: (mcs, ports)}`` or ``{user: (mcs, rank, tpmi)}``. Nobody is added who would
                push one beyond its target.
            rv: the redundancy version of the fixed users, 0 (default) to 3; [users] or one for all.
            earlier: as for :meth:`predict_bler`, with None for each user that is not fixed;
                default: none. A user that has some keeps its block's size and may have a reserved
                MCS index, and its target applies to its ``conditional_bler``.

        >>> predictor.choose_group(h, prbs=6, weights=[1, 2, 1, 2], max_streams=2).users
        [1, 3]
        """
        return cast(_Choice, self._ask(GroupChoiceQuestion, _merged(locals(), GroupChoiceOptions)))

    def choose_grants(
        self,
        h: ArrayLike,
        prbs: int,
        allocations: Iterable[tuple[int, int]],
        symbols: int | None = None,
        target_bler: ArrayLike = DEFAULT_TARGET_BLER,
        table: ArrayLike | None = None,
        detector: str | None = None,
        *,
        weights: ArrayLike | None = None,
        max_streams: int | None = None,
        fixed: Mapping[int, int | tuple[int, Iterable[int]] | tuple[int, int, int]] | None = None,
        overhead: int = 0,
        offset_db: ArrayLike | None = None,
        **options: Unpack[GroupChoiceOptions],
    ) -> _Choices:
        """:meth:`choose_group` for each of many allocations, sharing the work on the sounding.

        Each is answered as if it were the only one, so they may overlap, and a user may be in many.

        Args:
            h: complex [..., rx, ports] of all the candidates, evenly spaced over the band.
            prbs: the PRBs of the band, 1 to 275.
            allocations: up to 64 pairs of a first PRB, from 0, and a number of PRBs.
            allocated: must be left at its default, None: ``allocations`` takes its place.
            allocated_prbs: must be left at its default, None, too.
            band_prbs: must be left at its default, None: ``prbs`` takes its place.

        >>> grants = predictor.choose_grants(h, 6, [(0, 6), (4, 2)], max_users=1, max_mcs=9)
        >>> [grant.links.tb_size.tolist() for grant in grants]
        [[1160], [384]]
        """
        return cast(_Choices, self._ask(GrantsQuestion, _merged(locals(), GroupChoiceOptions)))


def _merged(arguments: dict[str, Any], declared: Any) -> Given:
    """A method's named arguments and its ``**options``, which must be among those declared."""
    options = arguments["options"]
    if unknown := options.keys() - declared.__optional_keys__:
        raise TypeError(f"unexpected keyword argument {min(unknown)!r}")
    if "stack" in options:
        options = with_stack(options)
    return {**arguments, "options": tuple(options), **options}
