"""The air and the receiver: what a stack would report of each SRS and of each PUSCH."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bmdr import Grant, Predictor, precoding_matrix
from bmdr.request.sounding import STACKS
from bmdr_training.calibration.reports import report_of
from bmdr_training.decoding.harq import HarqReceiver
from bmdr_training.monte_carlo.observation import complex_normal
from bmdr_training.simulation.channels import Channels, Paths
from bmdr_training.simulation.scenario import SLOT_S, Scenario

_TIMING_S = 260e-9
"""A step of the timing advance."""
_RATED_RES, _SNR_ERROR_DB = 128, 0.3
_FEWEST_RES, _FEWEST_PRBS = 312, 16
"""Of an SRS whose report shows its own noise."""
_RECEIVER = ("profile", "detector", "decoder", "estimator", "dmrs_error")


class Block(NamedTuple):
    """One transmission of a transport block."""

    grant: Grant
    process: int
    earlier: list[Any]
    """The results of the block's transmissions; its own joins them when it is received."""


class Radio:
    """With ``decodes``, blocks are really sent. Otherwise bmdr rates them on the true channel."""

    def __init__(
        self, scenario: Scenario, paths: Paths, predictor: Predictor, decodes: bool
    ) -> None:
        self._scenario, self._predictor, count = scenario, predictor, scenario.ues
        rng = np.random.default_rng([scenario.seed, 0])
        self.channels = Channels(scenario, paths, rng)
        self.snr_db = rng.uniform(*scenario.snr_db, count)
        self.power = 10 ** (self.snr_db / 10) / scenario.antennas
        self.srs_offset_db = rng.uniform(*scenario.srs_offset_db, count)
        at_the_edge = rng.random(count) < scenario.edge
        self.headroom_prbs = scenario.prbs * 10 ** np.where(at_the_edge, -rng.random(count), 1)
        self._srs_rng, self._rng = rng.spawn(2)
        self._receiver = {name: scenario.cell[name] for name in _RECEIVER if name in scenario.cell}
        self._receiver["profile"] = self._receiver.get("profile") or None
        self._decoder = HarqReceiver(**self._receiver, seed=scenario.seed) if decodes else None

    def srs(self, ue: int, slot: int) -> tuple[Any, float | None]:
        """A report, with a phase and a timing of its own; and any SNR that comes with it."""
        scenario, rng = self._scenario, self._srs_rng
        snr = self.power[ue] * 10 ** (self.srs_offset_db[ue] / 10) / scenario.ports
        gain, late_s = snr**0.5 * np.exp(2j * np.pi * rng.random()), _TIMING_S * rng.integers(2)
        if scenario.reports in STACKS:
            comb = 4 if scenario.reports == "ocudu" else 2
            places = np.arange(0, scenario.prbs // 4 * 48, comb) / 12
            h = self.channels.at(ue, slot * SLOT_S, places, late_s) * gain
            is_small = h.size < _FEWEST_RES or scenario.prbs < _FEWEST_PRBS
            report, snr_db = report_of(scenario.reports, h, comb, 2, rng)
            return report, snr_db if scenario.reports == "aerial" or (
                scenario.reports == "oai" and is_small
            ) else None
        h = self.channels.at(ue, slot * SLOT_S, np.arange(scenario.prbs) + 0.5, late_s) * gain
        return h + complex_normal(rng, h.shape), float(10 * np.log10(np.mean(np.abs(h) ** 2)))

    def receive(self, slot: int, blocks: list[Block]) -> list[tuple[bool, dict[str, float]]]:
        """For the blocks of one allocation, each CRC and the keywords that come with it."""
        grants, first = [block.grant for block in blocks], blocks[0].grant
        each = (
            12
            if self._decoder
            else min(max(_RATED_RES // first.prbs, 2 if self._receiver["profile"] else 1), 12)
        )
        places = first.first_prb + (np.arange(first.prbs * each) + 0.5) / each
        layers = [self._layers(grant, slot, places) for grant in grants]
        h = np.concatenate(layers, axis=2) * np.float32(10 ** (-self._scenario.loss_db / 20))
        sent: dict[str, Any] = {
            "mcs": [grant.mcs for grant in grants],
            "streams": [grant.rank for grant in grants],
            "rv": [grant.rv for grant in grants],
            "prbs": first.prbs,
            "table": first.table,
            "symbols": first.symbols,
            "dmrs_symbols": first.dmrs_symbols,
        }
        if self._decoder:
            names = [1000 * block.grant.rnti + block.process for block in blocks]
            again = [grant.retransmission > 0 for grant in grants]
            failed = self._decoder.receive(h, **sent, again=again, users=names)[:, 0]
        else:
            rounds = range(max(len(block.earlier) for block in blocks))
            earlier = [[(*b.earlier[n : n + 1], None)[0] for b in blocks] for n in rounds]
            given: dict[str, Any] = (
                sent | self._receiver | {"earlier": earlier or None, "noise_var": 1}
            )
            links = self._predictor.predict_bler(h, **given)
            failed = self._rng.random(len(blocks)) < links.conditional_bler
            for place, block in enumerate(blocks):
                block.earlier.append((links, place))
        return list(zip((~failed).tolist(), self._measured(layers), strict=True))

    def _layers(
        self, grant: Grant, slot: int, places: NDArray[np.float64]
    ) -> NDArray[np.complex64]:
        scenario, ue = self._scenario, grant.rnti
        matrix = precoding_matrix(
            scenario.ports, grant.rank, grant.tpmi, full_power=scenario.ue.get("full_power", False)
        )
        power = self.power[ue] * min(self.headroom_prbs[ue] / grant.prbs, 1)
        h = self.channels.at(ue, slot * SLOT_S, places)
        return np.asarray(h @ matrix * power**0.5, np.complex64)

    def _measured(self, layers: list[NDArray[np.complex64]]) -> list[dict[str, float]]:
        if (kind := self._scenario.crc) == "nothing":
            return [{} for _ in layers]
        found = [10 * np.log10(np.mean(np.abs(own) ** 2) * own.shape[2]) for own in layers]
        if kind == "sinr":
            h = np.concatenate(layers, axis=2).astype(np.complex128)
            errors = np.linalg.inv(h.conj().swapaxes(1, 2) @ h + np.eye(h.shape[2]))
            sinrs_db = 10 * np.log10(1 / np.einsum("eii->ei", errors).real - 1 + 1e-6).mean(axis=0)
            found = [
                own.mean()
                for own in np.split(
                    sinrs_db, np.cumsum([own.shape[2] for own in layers[:-1]], dtype=int)
                )
            ]
        return [{f"{kind}_db": float(db + self._rng.normal(0, _SNR_ERROR_DB))} for db in found]
