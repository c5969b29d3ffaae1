"""One UE on a channel that a test moves at will, and whose blocks ``predict_bler`` judges."""

import numpy as np

from bmdr import Cell, Predictor

PRBS, ANTENNAS, EVERY = 24, 4, 5
predictor = Predictor()


def gaussian(rng, *shape):
    return rng.normal(0, 0.5**0.5, (*shape, 2)) @ [1, 1j]


class Fading:
    """Clarke's, on eight taps."""

    def __init__(self, seed, ports=1, antennas=ANTENNAS, prbs=PRBS):
        rng = np.random.default_rng(seed)
        self._rays = gaussian(rng, 16, 8, antennas, ports) / np.sqrt(16 * 8)
        self._shifts, self.wavelengths = np.cos(rng.uniform(0, np.pi, self._rays.shape)), 0.0
        self._taps = np.exp(-2j * np.pi * np.outer(np.arange(prbs), rng.uniform(0, 0.15, 8)))

    def __call__(self):
        gains = (self._rays * np.exp(2j * np.pi * self._shifts * self.wavelengths)).sum(axis=0)
        return np.tensordot(self._taps, gains, 1)


class Lone:
    """Its attributes are hidden from the cell, and may be changed between runs."""

    def __init__(self, crc="snr_db", sounded=True, seed=0, cell=None, rnti=7, **settings):
        self.cell = cell or Cell(PRBS, detector="lmmse", **settings)
        self.cell.add_ue(rnti)
        self.snr_db, self.srs_db, self.loss_db, self.doppler_hz, self.slot = 6.0, 15.0, 2.0, 0.0, 0
        self._crc, self.sounded, self._rnti = crc, sounded, rnti
        self.fading, self._rng = Fading(seed), np.random.default_rng(seed)

    def run(self, grants):
        """[grants, 3]: each one's bits delivered, whether it failed, and its MCS."""
        found, cell, rng = [], self.cell, self._rng
        for _ in range(grants):
            if self.sounded and self.slot % (8 * EVERY) == 0:
                h = self.fading() * 10 ** (self.srs_db / 20)
                turns = np.exp(2j * np.pi * (rng.random() + 0.1 * rng.random() * np.arange(PRBS)))
                report = (h + gaussian(rng, *h.shape)) * turns[:, None, None] * rng.uniform(1, 99)
                cell.on_srs(self.slot, self._rnti, report, 10 * np.log10(np.mean(abs(h) ** 2)))
            self.slot += EVERY
            self.fading.wavelengths += self.doppler_hz * EVERY * 0.5e-3
            [grant] = cell.schedule(self.slot, {self._rnti: 1})
            h = self.fading() * 10 ** (self.snr_db / 20)
            links = predictor.predict_bler(
                h, grant.mcs, PRBS, detector="lmmse", noise_var_db=self.loss_db
            )
            snrs_db = 10 * np.log10(np.sum(abs(h) ** 2, axis=1))
            shown = {"snr_db": 10 * np.log10(np.mean(abs(h) ** 2)), "sinr_db": snrs_db.mean()}
            failed = rng.random() < links.bler[0]
            told = {self._crc: shown[self._crc] + rng.normal(0, 0.3)} if self._crc else {}
            cell.on_crc(self.slot, self._rnti, not failed, **told)
            found.append((grant.tb_size * (not failed), failed, grant.mcs))
        return np.array(found)

    def best_bits(self):
        """What the true channel would give now."""
        h = self.fading() * 10 ** (self.snr_db / 20)
        return predictor.select_mcs(
            h, PRBS, detector="lmmse", noise_var_db=self.loss_db
        ).throughput[0]


def sounded_cell(ues=4, snr_db=15, ports=1, antennas=8, prbs=48, rrc=None, **settings):
    """And the channels, at that SNR."""
    cell, rng = Cell(prbs, **{"detector": "lmmse", **settings}), np.random.default_rng(0)
    channels = [Fading(ue, ports, antennas, prbs)() * 10 ** (snr_db / 20) for ue in range(ues)]
    for ue, h in enumerate(channels):
        cell.add_ue(ue, **rrc or {})
        cell.on_srs(0, ue, h + gaussian(rng, *h.shape), snr_db)
    return cell, channels
