"""Keeps the candidates' most promising precoders, where all would have too many layers."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from bmdr.grants.precoding import Phone, Precoding, narrowed, phones_of, usual_precoding
from bmdr.interruption import checkpoint
from bmdr.rates.blocks import blocks
from bmdr.realisations.re_mask import re_mask
from bmdr.request.channel import MAX_CANDIDATE_STREAMS, Channel, scattered
from bmdr.request.questions import GroupChoiceQuestion

_LEAST_COLUMNS = {False: 96, True: 192}
"""By whether there is an estimator: capacity, which ranks the precoders, is blind to its leaks."""
_COLUMNS_OF_A_PORT = 2
_LAYERS_OF_A_PORT = 7
"""The coherent codebook for four has 28."""
_SAMPLE_RES = 16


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

    grams = np.array([_gram(question, channel, skipped) for question in questions])
    weights, offers, first = questions[0].weights or [1.0] * len(phones), [], 0
    kept: list[list[int]] = [[] for _ in phones]
    for user, (phone, power) in enumerate(zip(phones, channel.user_power(), strict=True)):
        checkpoint()
        own, first = slice(first, first + phone.ports), first + phone.ports
        if len(phone.layers) <= phone.ports:
            kept[user] = list(range(len(phone.precoders)))
            continue
        rates = _rates(phone, grams[:, own, own] * min(power, 1e100))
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


def _gram(
    question: GroupChoiceQuestion, channel: Channel, skipped: tuple[int, ...]
) -> NDArray[np.complex128]:
    """[ports, ports]: the mean of H^H H over the allocation, for a power of 1 and white noise."""
    res = np.arange(len(channel.h)) if question.allocated is None else question.allocated
    res = np.setdiff1d(res, skipped) if skipped else res
    sample = channel.at(res if len(res) <= _SAMPLE_RES else res[scattered(_SAMPLE_RES, len(res))])
    h = sample.h.astype(np.complex128)
    if sample.covariance is not None:
        for _ in blocks(sample):  # Which refuses one that has no factor.
            pass
        covariance = sample.part_of(sample.covariance).astype(np.complex128)
        weighted = np.linalg.pinv(covariance, hermitian=True) @ h
    else:
        noise = 1 if sample.noise_var is None else sample.part_of(sample.noise_var)[:, None, None]
        weighted = h / np.maximum(noise, 1e-100)
    flat = (each.reshape(-1, h.shape[2]) for each in (h.conj(), weighted))
    return np.asarray(next(flat).T @ next(flat) / max(len(h), 1))


def _rates(phone: Phone, grams: NDArray[np.complex128]) -> list[NDArray[np.float64]]:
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
