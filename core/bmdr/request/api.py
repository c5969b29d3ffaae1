"""The public methods that ask questions, shared by ``Predictor`` and every client."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from typing import Any, Generic, TypeVar, Unpack, cast

from numpy.typing import ArrayLike

from bmdr.request.modulation import ModulationLike
from bmdr.request.options import (
    DEFAULT_DETECTOR,
    DEFAULT_SYMBOLS,
    DEFAULT_TABLE,
    DEFAULT_TARGET_BLER,
    BlerOptions,
    ChannelOptions,
    SelectionOptions,
)
from bmdr.request.questions import (
    BlerQuestion,
    Given,
    GroupChoiceQuestion,
    GroupsMcsQuestion,
    GroupsQuestion,
    McsQuestion,
    PredictQuestion,
    Question,
)

_Bmdrs = TypeVar("_Bmdrs")
_Links = TypeVar("_Links")
_Groups = TypeVar("_Groups")
_GroupLinks = TypeVar("_GroupLinks")
_Choice = TypeVar("_Choice")


class Api(ABC, Generic[_Bmdrs, _Links, _Groups, _GroupLinks, _Choice]):
    """Each method hands all its arguments, by name, to the record of its question."""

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

        Args:
            h: complex [..., rx, streams]; the leading axes are resource elements (REs).
            modulation: for each user or one for all: bits per symbol, or a name such as "16qam".
            detector: "kbest32", "lmmse", or any detector in the registry.
            streams: streams of each user, in column order; default one each.
            power: linear power of each user, split equally over its streams; default: in ``h``.
            target_snr_db: instead of power, scales each user to this mean SNR on an antenna.
            noise_var: linear, one value or one for each RE; default 1.
            noise_var_db: the same in dB.
            covariance: interference plus noise, [rx, rx] or for each RE; instead of noise_var.
            error_covariance: of the channel estimate, E[dH dH^H] with power included, [rx, rx]
                or for each RE; added to the noise before whitening.
            dmrs_error: 0 to 1. The receiver detects with its own least-squares estimate of ``h``:
                the variance of the error in each entry of it, over the noise variance.
            family: "compact" or "cnn"; default: the most accurate that covers the request.
            model: pins a model, as ``name@version`` or as a name for its newest version.
            per_re: also return each RE's BMDRs.
            skip_invalid: leave out REs that hold a NaN or an infinity, instead of refusing them.
            skip_empty: leave out all-zero REs, such as guard carriers, instead of counting 0.

        Raises:
            InvalidArgumentError: an argument is malformed.
            ModelNotFoundError: no model covers this detector and configuration.
        """
        return cast(_Bmdrs, self._ask(PredictQuestion, locals()))

    def predict_bler(
        self,
        h: ArrayLike,
        mcs: ArrayLike,
        prbs: int,
        symbols: int = DEFAULT_SYMBOLS,
        table: ArrayLike = DEFAULT_TABLE,
        detector: str = DEFAULT_DETECTOR,
        *,
        overhead: int = 0,
        offset_db: ArrayLike | None = None,
        **options: Unpack[BlerOptions],
    ) -> _Links:
        """Each user's block error rate and expected throughput: the PHY abstraction.

        ``mcs`` is an index for each user or one for all. The rest is as for :meth:`select_mcs`.

        Args:
            rv: this transmission's redundancy version, 0 to 3; for each user or one for all.
            earlier: the results of the same blocks' earlier transmissions, up to three. If the
                group has changed, an entry is a list with None or ``(result, user)`` for each user.
        """
        return cast(_Links, self._ask(BlerQuestion, _merged(locals(), BlerOptions)))

    def select_mcs(
        self,
        h: ArrayLike,
        prbs: int,
        symbols: int = DEFAULT_SYMBOLS,
        target_bler: ArrayLike = DEFAULT_TARGET_BLER,
        table: ArrayLike = DEFAULT_TABLE,
        detector: str = DEFAULT_DETECTOR,
        *,
        overhead: int = 0,
        offset_db: ArrayLike | None = None,
        **options: Unpack[SelectionOptions],
    ) -> _Links:
        """The MCSs that give the group the most throughput, with each user within the target.

        Args:
            h: complex [..., rx, streams]: the allocation's REs, or an even sample of them.
            prbs: physical resource blocks of the PUSCH allocation, 1 to 275.
            symbols: its OFDM symbols, 1 to 14.
            target_bler: the highest acceptable error rate; for each user or one for all.
            table: MCS table 1, 2 or 3 of TS 38.214; for each user or one for all.
            detector: as for :meth:`predict`, whose other keywords apply too.
            overhead: REs of each PRB within ``symbols`` that carry no data, such as DM-RS.
            offset_db: an outer loop's correction to each user's SNR; positive is bolder.
            decoder: the receiver's LDPC decoder: "sum-product-20" (the default),
                "layered-min-sum-6", "min-sum-8", or one from :func:`bmdr.fit_decoder`.
            max_mcs: the highest index to choose; for each user or one for all.
            sounding_error: ``h`` is an estimate, with an error of this variance in each entry;
                for each user or one for all.
            correlation: between a user's channel when sounded and when used, 0 to 1; for each user
                or one for all. See :func:`bmdr.correlation_from_speed`.
            allocated: the REs of ``h`` that the grant covers, as indices, a slice or a mask. The
                others only tell the users' statistics.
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

        The columns of ``h`` are all the candidates, who may outnumber the antennas. ``groups``
        lists users by position; ``modulation``, ``streams`` and ``power`` go by candidate.
        """
        return cast(_Groups, self._ask(GroupsQuestion, _merged(locals(), ChannelOptions)))

    def select_mcs_groups(
        self,
        h: ArrayLike,
        groups: Iterable[Iterable[int]],
        prbs: int,
        symbols: int = DEFAULT_SYMBOLS,
        target_bler: ArrayLike = DEFAULT_TARGET_BLER,
        table: ArrayLike = DEFAULT_TABLE,
        detector: str = DEFAULT_DETECTOR,
        *,
        overhead: int = 0,
        offset_db: ArrayLike | None = None,
        **options: Unpack[SelectionOptions],
    ) -> _GroupLinks:
        """:meth:`select_mcs` for each group of candidates, given as for :meth:`predict_groups`."""
        return cast(_GroupLinks, self._ask(GroupsMcsQuestion, _merged(locals(), SelectionOptions)))

    def choose_group(
        self,
        h: ArrayLike,
        prbs: int,
        symbols: int = DEFAULT_SYMBOLS,
        target_bler: ArrayLike = DEFAULT_TARGET_BLER,
        table: ArrayLike = DEFAULT_TABLE,
        detector: str = DEFAULT_DETECTOR,
        *,
        weights: ArrayLike | None = None,
        max_streams: int | None = None,
        fixed: Mapping[int, int | tuple[int, Iterable[int]]] | None = None,
        overhead: int = 0,
        offset_db: ArrayLike | None = None,
        **options: Unpack[SelectionOptions],
    ) -> _Choice:
        """Who should send, on which ports and at which MCS, for the most weighted throughput.

        The columns of ``h`` are the ports of all the candidates, up to 256, and ``streams`` says
        how many each has. A user may send on any of its ports, and splits its power equally over
        those. The rest is as for :meth:`select_mcs`, with each value for a user going by candidate.

        Args:
            weights: what a bit of each candidate is worth, such as 1 over its mean throughput;
                default 1. One of weight 0 is not chosen.
            max_streams: of the whole group; default: as many as the antennas and models allow.
            fixed: users that send in any case, as ``{user: mcs}`` on all their ports or
                ``{user: (mcs, ports)}``. Nobody is added who would push one beyond its target.
        """
        return cast(_Choice, self._ask(GroupChoiceQuestion, _merged(locals(), SelectionOptions)))


def _merged(arguments: dict[str, Any], declared: Any) -> Given:
    """A method's named arguments and its ``**options``, which must be among those declared."""
    options = arguments["options"]
    if unknown := options.keys() - declared.__optional_keys__:
        raise TypeError(f"unexpected keyword argument {min(unknown)!r}")
    return {**arguments, **options}
