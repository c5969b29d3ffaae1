"""The precoders that each candidate may send with, and the columns that their layers are."""

from functools import cached_property, lru_cache
from itertools import accumulate, combinations, groupby

import numpy as np
from numpy.typing import NDArray

from bmdr.nr.precoders import Layer, Precoder, precoders, width
from bmdr.request.channel import Channel, Member
from bmdr.request.questions import GroupChoiceQuestion


class Phone:
    """One candidate's ``precoders``. Its ``layers`` are all that occur in them."""

    def __init__(self, options: tuple[Precoder, ...], full_power: bool) -> None:
        self.precoders, self.full_power, self.ports = options, full_power, len(options[0].layers[0])
        self.layers: list[Layer] = list(dict.fromkeys(n for own in options for n in own.layers))
        self.places = [tuple(map(self.layers.index, own.layers)) for own in options]
        """Of each precoder's layers among those."""
        self.shares = [own.shares(full_power) for own in options]
        self.by_layers = {tuple(sorted(own)): number for number, own in enumerate(self.places)}

    @cached_property
    def weights(self) -> NDArray[np.complex64]:
        """[ports, layers]."""
        return np.array(self.layers, np.complex64).T

    @cached_property
    def is_unprecoded(self) -> bool:
        """Whether its layers are its ports."""
        return np.array_equal(self.weights, np.eye(self.ports))

    @cached_property
    def sets(self) -> NDArray[np.int64]:
        """Rising: twice the mask of each set of layers that is part of a precoder, plus 1 if it is
        a whole one."""
        parts = {
            s for own in self.by_layers for n in range(len(own)) for s in combinations(own, n + 1)
        }
        return np.sort([sum([2 << n for n in s]) + (s in self.by_layers) for s in parts])


_phone = lru_cache(1024)(Phone)


@lru_cache(256)
def usual_phone(ports: int, codebook: str, max_rank: int, full_power: bool) -> Phone:
    return _phone(
        tuple([p for p in precoders(ports, codebook) if len(p.layers) <= max_rank]), full_power
    )


def phones_of(question: GroupChoiceQuestion) -> list[Phone]:
    own = list(zip(question.channel.streams, question.ues, strict=True))
    phones = [usual_phone(ports, ue.codebook, ue.max_rank, ue.full_power) for ports, ue in own]
    for each in question.fixed or ():
        ports, ue = own[each.user]
        phones[each.user] = _phone((each.precoder(ports),), ue.full_power)
    return phones


def narrowed(phone: Phone, kept: list[int]) -> Phone:
    """With these of its precoders, and any others that need no further layer."""
    layers = {place for number in kept for place in phone.places[number]}
    fitting = zip(phone.precoders, phone.places, strict=True)
    return Phone(
        tuple([own for own, places in fitting if layers.issuperset(places)]), phone.full_power
    )


class Precoding:
    """The candidates' layers, side by side."""

    def __init__(self, phones: tuple[Phone, ...]) -> None:
        self.phones = phones
        self.starts = [0, *accumulate(len(phone.layers) for phone in phones)]
        self.owners = [user for user, phone in enumerate(phones) for _ in phone.layers]
        traits = [
            (user, 2 << place, width(layer), 0 if phone.full_power else phone.ports)
            for user, phone in enumerate(phones)
            for place, layer in enumerate(phone.layers)
        ]
        self.traits = np.array(traits, np.int64)
        self.sets = np.concatenate([(user << 32) + p.sets for user, p in enumerate(phones)])
        """Both as in :class:`bmdr.kernels.grants.pool.Rules`."""
        self.options = [
            [[start + place for place in places] for places in phone.places]
            for start, phone in zip(self.starts, phones, strict=False)
        ]
        """For each user, the columns of each of its precoders."""

    def applied(self, channel: Channel) -> Channel:
        """With a column for each layer, as if it had all of its user's power."""
        h, power = channel.h, np.array(channel.user_power(), np.float64)
        if not all(phone.is_unprecoded for phone in self.phones):
            h, first = np.zeros((*h.shape[:2], self.starts[-1]), np.complex64), 0
            for phone, start in zip(self.phones, self.starts, strict=False):
                # Without BLAS, equal REs stay exactly equal.
                own, sizes = (
                    h[:, :, start : start + len(phone.layers)],
                    np.linalg.norm(phone.weights, axis=0),
                )
                with np.errstate(invalid="ignore", over="ignore"):
                    for port, weights in enumerate(phone.weights, first):
                        own += channel.h[:, :, port, None] * weights
                    own /= sizes
                first += phone.ports
        found = channel.holding(h)
        found.streams, found.power = tuple([len(phone.layers) for phone in self.phones]), power
        return found

    def members(self, columns: tuple[int, ...]) -> list[Member]:
        """Of a group's rising columns."""
        found = []
        for user, own in groupby(columns, self.owners.__getitem__):
            number = self._number(user, tuple(own))
            shares = self.phones[user].shares[number]
            found.append(Member(user, tuple(self.options[user][number]), shares))
        return found

    def precoder(self, member: Member) -> Precoder:
        number = self._number(member.user, tuple(sorted(member.columns)))
        return self.phones[member.user].precoders[number]

    def _number(self, user: int, columns: tuple[int, ...]) -> int:
        return self.phones[user].by_layers[tuple([c - self.starts[user] for c in columns])]


usual_precoding = lru_cache(64)(Precoding)
