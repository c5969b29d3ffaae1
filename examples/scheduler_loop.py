"""A scheduler with only what a base station has, choosing MCSs over the stream RPC.

Four urban users move at 1 to 30 km/h, and are sounded with noise every 20 ms. The receiver has
OCUDU's channel estimator and decoder, and combines retransmissions. The pilots and the blocks are
really sent, which needs the 'train' extra. Then twelve such users compete for the grant, and
bmdr chooses the group in each slot, for proportional fairness. Last, it chooses the four users'
MCSs for what HARQ delivers, with hardly a ceiling on the first error rate.

Each new block's outcome is reported, so the dashboard shows the real error rate beside the
predicted one. They are far apart for the first two schedulers, which hide the sounding's error.

    bmdr serve &
    python examples/scheduler_loop.py
"""

import argparse
from itertools import zip_longest

import numpy as np
from matplotlib.figure import Figure

from bmdr import correlation_from_soundings
from bmdr_client import Client, OuterLoop
from bmdr_training import HarqReceiver, MovingUsers

SPEEDS_MPS, ANTENNAS, BAND, PRBS = (0.3, 1, 3, 8), 8, 51, 6
USERS, GRANT = len(SPEEDS_MPS), slice(20, 20 + PRBS)
SLOT_S, SLOTS_A_SOUNDING, LEAD = 2.5e-3, 8, 1
"""One slot in five is for the uplink, and a grant is made one of those ahead."""
CANDIDATES, FAIRNESS_SLOTS = 12, 40
SOUNDING_ERROR, VERSIONS = 0.1, (0, 2, 3, 1)
FOR_HARQ = {"retransmissions": len(VERSIONS) - 1, "rv_sequence": VERSIONS, "target_bler": 0.9}
PROFILE, TABLE = "ocudu", 1
RECEIVER = {"profile": PROFILE, "table": TABLE}


class Cell:
    """The true channels, which the scheduler never sees, and their soundings."""

    def __init__(self, slots, seed, users=USERS):
        self.slots, self._first = slots, 2 * SLOTS_A_SOUNDING
        speeds = np.resize(SPEEDS_MPS, users)
        self._users = MovingUsers(speeds, ANTENNAS, self._first + slots, SLOT_S, seed)
        rng = np.random.default_rng(seed)
        self.power = 10 ** (rng.uniform(4, 14, users) / 10)
        self._soundings = [
            h + rng.standard_normal((*h.shape, 2)) @ [1, 1j] * np.sqrt(SOUNDING_ERROR / 2)
            for step in range(0, self._first + slots, SLOTS_A_SOUNDING)
            for h in [self._users.channel(step, (np.arange(BAND) + 0.5) * 360e3)]
        ]

    def soundings(self, slot):
        """The last two that the grant for this slot can use, and the newer one's age by then."""
        newest, age = divmod(self._first + slot - LEAD, SLOTS_A_SOUNDING)
        return *self._soundings[newest - 1 : newest + 1], (age + LEAD) * SLOT_S

    def channel(self, slot):
        subcarriers = np.arange(12 * GRANT.start, 12 * GRANT.stop) * 30e3
        return self._users.channel(self._first + slot, subcarriers) * np.sqrt(self.power)


class Scheduler:
    """Tells bmdr how good the sounding is, or with ``honest=False`` takes it for the channel.

    ``aim`` may have ``target_bler`` and ``retransmissions``.
    """

    report = None
    """A client's ``report_outcome``."""

    def __init__(self, asker, detector, honest=True, outer_loop=False, **aim):
        self._aim, target_bler = aim, aim.get("target_bler", 0.1)
        self._asker, self._detector, self._honest = asker, detector, honest
        self._loop = OuterLoop(target_bler, step_db=0.25) if outer_loop else None

    def choose(self, older, newer, age_s, power, again):
        """The MCS of each user that sends. ``again`` has those of the retransmissions."""
        choice = self._asker.select_mcs(newer, PRBS, **self.options(older, newer, age_s, power))
        self._predicted = dict(enumerate(choice.conditional_bler))
        # Where none meets the target, try the lowest.
        return {user: index or 0 for user, index in enumerate(choice.mcs)} | again

    def options(self, older, newer, age_s, power):
        options = {"power": power, "allocated": GRANT, "detector": self._detector, **RECEIVER}
        if self._honest:
            interval_s = SLOTS_A_SOUNDING * SLOT_S
            correlation = correlation_from_soundings(
                older, newer, interval_s, age_s, SOUNDING_ERROR
            )
            options |= {"sounding_error": SOUNDING_ERROR, "correlation": correlation}
        if self._loop:
            options["offset_db"] = self._loop.offsets(range(len(power)))
        return options | self._aim

    def feedback(self, user, mcs, ack):
        if self.report:
            self.report(self._predicted[user], ack, profile=PROFILE)
        if self._loop:
            self._loop.update(user, mcs, ack)

    def delivered(self, bits):
        """Each user's in the last slot."""


class GroupScheduler(Scheduler):
    """A bit is worth more to a user that has lately had few."""

    mean_bits, _sent = 100.0, None

    def choose(self, older, newer, age_s, power, again):
        options = self.options(older, newer, age_s, power)
        # A user that sends again is protected for what its block still needs.
        self._sent = {user: self._sent[user] for user in again}
        own = [self._sent.get(user, []) for user in range(len(power))]
        options["earlier"] = [list(turn) for turn in zip_longest(*own)]
        options["rv"] = [VERSIONS[len(sent)] for sent in own]
        options["max_users"] = USERS  # Stock OCUDU takes one at a time.
        group = self._asker.choose_group(
            newer, PRBS, weights=1 / self.mean_bits, max_streams=USERS, fixed=again, **options
        )
        self._predicted = dict(zip(group.users, group.links.conditional_bler, strict=True))
        for place, user in enumerate(group.users):
            self._sent[user] = [*own[user], (group.links, place)]
        return dict(zip(group.users, group.links.mcs, strict=True))

    def delivered(self, bits):
        self.mean_bits = self.mean_bits + (bits - self.mean_bits) / FAIRNESS_SLOTS


def run(cell, new_scheduler, receiver, sizes, burst=None):
    """[3, slots, users]: the bits delivered, the new blocks, and those of them that failed.

    With ``burst``, the scheduler forgets what it has learnt after so many slots.
    """
    mcs, tries = np.zeros((2, len(cell.power)), int)
    history = np.zeros((3, cell.slots, len(mcs)))
    for slot in range(cell.slots):
        if slot % (burst or cell.slots) == 0:
            scheduler = new_scheduler()
        again = {user: mcs[user] for user in np.flatnonzero(tries)}
        if grants := scheduler.choose(*cell.soundings(slot), cell.power, again):
            users = np.array(list(grants))
            mcs[users], new = list(grants.values()), tries[users] == 0
            h, rv = cell.channel(slot)[:, :, users], np.take(VERSIONS, tries[users])
            sent = {"table": TABLE, "rv": rv, "again": ~new, "users": users}
            failed = receiver.receive(h, mcs[users], PRBS, **sent)[:, 0]
            for user, lost in zip(users[new], failed[new], strict=True):
                scheduler.feedback(user, mcs[user], ack=not lost)
            tries[users] = (tries[users] + 1) * failed % len(VERSIONS)
            history[:, slot, users] = sizes[mcs[users]] * ~failed, new, new & failed
        scheduler.delivered(history[0, slot])
    return history


def block_sizes(asker):
    each = (asker.predict_bler([[1]], mcs, PRBS, **RECEIVER) for mcs in range(29))
    return np.array([links.tb_size[0] for links in each])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--server", default="127.0.0.1:50051")
    parser.add_argument("--slots", type=int, default=800)
    arguments = parser.parse_args()
    # Two drops that have no strong echo long after the cyclic prefix, which the soundings hide.
    cell, crowd = Cell(arguments.slots, 3), Cell(arguments.slots, 0, CANDIDATES)
    window = np.ones(min(80, arguments.slots))
    figure = Figure(figsize=(8, 5), layout="constrained")
    top, bottom = figure.subplots(2, sharex=True)
    with Client(arguments.server) as client, client.stream() as stream:
        for name, scheduler, users in (
            ("the sounding as it is", Scheduler(stream, "kbest32", False), cell),
            ("the same, with an outer loop", Scheduler(stream, "kbest32", False, True), cell),
            ("with its error and age", Scheduler(stream, "kbest32"), cell),
            ("the same, choosing among twelve", GroupScheduler(stream, "kbest32"), crowd),
            ("four again, for the most bits", Scheduler(stream, "kbest32", **FOR_HARQ), cell),
        ):
            scheduler.report = client.report_outcome
            receiver = HarqReceiver("kbest32", profile=PROFILE)
            history = run(users, lambda s=scheduler: s, receiver, block_sizes(stream)).sum(axis=2)
            bits, new, failed = history.mean(axis=1)
            print(
                f"{name}: {failed / new:.1%} of new blocks fail, {bits / SLOT_S / 1e6:.2f} Mbit/s"
            )
            bits, new, failed = (np.convolve(row, window, "valid") for row in history)
            top.plot(bits / len(window) / SLOT_S / 1e6, label=name)
            bottom.plot(failed / new)
    bottom.axhline(0.1, color="grey", linestyle="--")
    top.set(ylabel="goodput (Mbit/s)", ylim=0)
    top.legend()
    bottom.set(xlabel=f"slot (mean of the next {len(window)})", ylabel="new blocks that fail")
    figure.savefig("scheduler_loop.png", dpi=110)
    print("wrote scheduler_loop.png")


if __name__ == "__main__":
    main()
