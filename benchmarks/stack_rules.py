"""OAI's and OCUDU's own uplink link adaptation. Neither pairs, or uses an SRS for its MCS.

Both take seconds to settle, so each is started about where it would end.
"""

from dataclasses import replace
from functools import partial

from bmdr_training.simulation.rival import SinrTable


class Alone(SinrTable):
    def __init__(self, prbs, rule, **settings):
        super().__init__(prbs, **settings)
        self._rule = rule

    def add_ue(self, rnti, **rrc):
        super().add_ue(rnti, **rrc)
        ue = self._ues[rnti]
        ladder = self._setup.ladder(ue.rrc.table, 31, self._setup.prbs, 1, 2)
        ue.links = (self._rule(ladder),) * 2
        ue.publish()


class Oai:
    """Every 100 ms, one MCS up if under 5% have lately failed, or down if over 15% have."""

    least_margin = 0.0

    def __init__(self, ladder):
        self._ladder, self._mcs, self._bler, self._acks, self._since = ladder, 9, 0.1, [], None
        self._settling = 30

    def outlook(self):
        step = self._ladder[self._mcs]
        return step.half_db + 1.5 * step.width_db + 0.1, 0.0, 0.0, 0.0

    def learn(self, crc):
        if crc.needed_db is None:
            return
        if self._settling:
            self._settling, self._since = self._settling - 1, crc.seconds
            self._mcs += (1 if self._settling > 5 else 0) if crc.ack else -2
        else:
            self._acks.append(crc.ack)
        if crc.seconds - self._since >= 0.1:
            self._bler += 0.1 * (1 - sum(self._acks) / len(self._acks) - self._bler)
            self._mcs += (self._bler < 0.05 and len(self._acks) > 9) - (self._bler > 0.15)
            self._acks, self._since = [], crc.seconds
        self._mcs = min(max(self._mcs, 0), len(self._ladder) - 1)


class Ocudu:
    """The last PUSCH's SINR, and an outer loop that aims at 1% by 0.001 dB for each ACK."""

    least_margin = 0.0

    def __init__(self, start_db, _ladder):
        self._sinr_db, self._offset_db = 5.0, start_db

    def outlook(self):
        return self._sinr_db, self._offset_db, 0.0, 0.0

    def learn(self, crc):
        self._sinr_db = crc.level_db
        if crc.needed_db is not None:
            self._offset_db += 0.001 if crc.ack else -0.099


def rules_for(scenario):
    """By name, a scenario and the kind of its cell."""
    own = replace(scenario, reports="none", crc="sinr")
    rules = {"oai": Oai, "ocudu": partial(Ocudu, -scenario.loss_db - 2)}
    return {name: (own, partial(Alone, rule=rule)) for name, rule in rules.items()}
