"""Keeps the candidates' most promising precoders, where all would have too many layers."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from bmdr.channel_state.re_mask import re_mask
from bmdr.grants.precoding import Phone, Precoding, narrowed, phones_of, usual_precoding
from bmdr.interruption import checkpoint
from bmdr.rates.grams import sampled_grams
from bmdr.request.channel import MAX_CANDIDATE_STREAMS, Channel
from bmdr.request.questions import GroupChoiceQuestion

_LEAST_COLUMNS = {False: 96, True: 192}
"""By whether there is an estimator: capacity, which ranks the precoders, is blind to its leaks."""
_COLUMNS_OF_A_PORT = 2
_LAYERS_OF_A_PORT = 7
"""The coherent codebook for four has 28."""


def most_columns(ports: int, has_estimator: bool) -> int:
    """Of the layers that are tried for candidates with so many ports in all."""
    most = max(_LEAST_COLUMNS[has_estimator], _COLUMNS_OF_A_PORT * ports)
    return min(most, _LAYERS_OF_A_PORT * ports, MAX_CANDIDATE_STREAMS)


def precoding_of(questions: list[GroupChoiceQuestion], channel: Channel) -> Precoding:
    """For questions that differ only in their allocation."""
    phones = phones_of(questions[0])
    room = most_columns(channel.h.shape[2], bool(questions[0].estimator))
    if all(phone.is_unprecoded for phone in phones):
        return usual_precoding(tuple(phones))
    skipped = re_mask(channel).skipped  # This also names a bad value in the caller's own places.
    if sum(len(phone.layers) for phone in phones) <= room:
        return usual_precoding(tuple(phones))

    sampled = (sampled_grams(channel, question.allocated, skipped) for question in questions)
    grams = np.array([own.sum(axis=0) / max(len(own), 1) for own in sampled])
    weights, offers, first = questions[0].weights or [1.0] * len(phones), [], 0
    kept: list[list[int]] = [[] for _ in phones]
    for user, (phone, power) in enumerate(zip(phones, channel.user_power(), strict=True)):
        checkpoint()
        own, first = slice(first, first + phone.ports), first + phone.ports
        if len(phone.layers) <= phone.ports:
            kept[user] = list(range(len(phone.precoders)))
            continue
        rates = precoder_rates(phone, grams[:, own, own] * min(power, 1e100))
        kept[user] = [int(rates[0].sum(axis=0).argmax())]
        # Every user's best of each rank comes before anybody's second best.
        worth, number = weights[user] * rates[0].max() / (max(weights) or 1), 0
        for own_rates in rates:
            places = (-own_rates).argsort(kind="stable").argsort().min(axis=0).tolist()
            offers += [(place, -worth, user, number + i) for i, place in enumerate(places)]
            number += len(places)
    layers = [{n for i in own for n in p.places[i]} for p, own in zip(phones, kept, strict=True)]
    room -= sum(map(len, layers))
    for _, _, user, number in sorted(offers):
        if 0 < len(more := set(phones[user].places[number]) - layers[user]) <= room:
            room, layers[user] = room - len(more), layers[user] | more
            kept[user].append(number)
    return Precoding(tuple(map(narrowed, phones, kept)))


def precoder_rates(phone: Phone, grams: NDArray[np.complex128]) -> list[NDArray[np.float64]]:
    """For each rank, [allocations, precoders]: the capacity that the phone would have alone."""
    found = []
    for matrices in _matrices(phone):
        seen = matrices.conj().swapaxes(1, 2) @ grams[:, None] @ matrices
        found.append(np.linalg.slogdet(seen + np.eye(matrices.shape[2]))[1].clip(0))
    return found


@lru_cache(64)
def _matrices(phone: Phone) -> list[NDArray[np.complex128]]:
    """For each rank, [precoders, ports, layers]."""
    every = [own.matrix(phone.full_power) for own in phone.precoders]
    ranks = sorted({matrix.shape[1] for matrix in every})
    return [np.array([m for m in every if m.shape[1] == rank]) for rank in ranks]
