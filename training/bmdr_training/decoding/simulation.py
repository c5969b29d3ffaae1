"""Sends transport blocks through a channel, a detector and a decoder."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bmdr.nr.mcs_tables import Mcs
from bmdr.nr.transport_blocks import Allocation, codeword_layers, transport_block
from bmdr.request.channel import evenly_spaced
from bmdr_training.decoding.ldpc import transport_block_fails
from bmdr_training.detectors.protocol import Detector
from bmdr_training.monte_carlo.constellation import towards_sent
from bmdr_training.monte_carlo.observation import known_channel, pilot_estimated_channel
from bmdr_training.monte_carlo.rates import transmit


@dataclass(frozen=True)
class Uplink:
    """A channel [subcarriers, rx, streams] that holds for the slot, and its receiver."""

    h: NDArray[np.complex128]
    detector: Detector
    dmrs_error: float = 0.0
    """Above 0, the receiver estimates each subcarrier anew in each slot."""

    def signed_llrs(
        self,
        modulations: tuple[int, ...],
        slots: int,
        symbols: int,
        rng: np.random.Generator,
        given: NDArray[np.int32] | None = None,
    ) -> list[NDArray[np.float32]]:
        """For each stream, [slots, symbols, subcarriers, bits]: LLRs, positive when right.

        The symbols' indices are random, or ``given`` as [slots, symbols, subcarriers, streams].
        """
        observation, estimates = known_channel(self.h), 1
        if self.dmrs_error:
            r, estimates = np.tile(observation.r, (slots, 1, 1)), slots
            observation = pilot_estimated_channel(r, self.dmrs_error, self.h.shape[1], rng)
        samples = slots * symbols // estimates
        if given is None:
            llr, sent = transmit(observation, modulations, self.detector, samples, rng)
        else:
            by_estimate = given.reshape(estimates, samples, -1, len(modulations))
            sent = by_estimate.transpose(0, 2, 3, 1).reshape(-1, len(modulations), samples)
            received = observation.receive(sent, modulations, rng)
            llr = self.detector(received, observation.r, modulations)
        signed = towards_sent(llr, sent.swapaxes(1, 2), modulations)
        by_subcarrier = (own.reshape(estimates, len(self.h), samples, -1) for own in signed)
        return [
            own.swapaxes(1, 2).reshape(slots, symbols, len(self.h), -1) for own in by_subcarrier
        ]


def user_failures(
    signed: list[NDArray[np.float32]], mcs: Mcs, allocation: Allocation, decoder: str
) -> NDArray[np.bool_]:
    """[slots]: where one of a user's codewords fails, from the LLRs of its streams."""
    failed, first = np.zeros(len(signed[0]), np.bool_), 0
    for layers in codeword_layers(len(signed)):
        block = transport_block(allocation, mcs, layers)
        words = on_air(signed[first : first + layers], allocation)
        failed |= transport_block_fails(block, mcs.bits, layers, words, decoder)
        first += layers
    return failed


def on_air(signed: list[NDArray[np.float32]], allocation: Allocation) -> NDArray[np.float32]:
    """[slots, bits] of a codeword: over its layers, subcarriers and symbols (TS 38.211, 6.3.1)."""
    layers = np.stack(signed, axis=3)
    if allocation.overhead or allocation.reserved:
        layers = layers[:, data_res(allocation)]
    return layers.reshape(len(layers), -1)


def data_res(allocation: Allocation) -> NDArray[np.bool_]:
    """[symbols, subcarriers]. The overhead takes the first REs of each PRB, and the reserved ones
    are spread over the rest."""
    in_prb = np.arange(12 * allocation.symbols).reshape(-1, 12) >= allocation.overhead
    mask = np.tile(in_prb, (1, allocation.prbs))
    left = np.flatnonzero(mask)
    if allocation.reserved:
        mask.flat[left[evenly_spaced(allocation.reserved, len(left))]] = False
    return mask
