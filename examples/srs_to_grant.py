"""From each user's SRS report to the fields of its grant, for a stock OCUDU or one with groups.

``Radio`` stands in for the physical layer. The rest is what a scheduler does.

    python examples/srs_to_grant.py
"""

import json

import numpy as np

from bmdr import Predictor, correlation_from_soundings, sounding_from_srs

BAND, ANTENNAS, PERIOD_S = 48, 4, 0.02
ALLOCATIONS = [(0, 48), (0, 24), (24, 24), (8, 4)]
RNTIS = [0x4601, 0x4602, 0x4603, 0x4604]
SRS = {"comb": 4, "power_offset_db": [3, 3, 0, 3]}
PHONES = {
    "codebook": ["coherent", "partial", "non-coherent", "non-coherent"],
    "max_rank": [2, 2, 2, 1],
    "headroom_prbs": [273, 12, 100, 273],
    "buffer_bits": [8000, 50_000, 50_000, 1500],
    "weights": [1, 1, 1.5, 4],
}


class Radio:
    PORTS, SNR_DB, GROUP_PRBS, PATHS = (2, 4, 2, 1), (24, 26, 17, 20), 2, 6

    def __init__(self):
        self._rng = np.random.default_rng(0)
        self._delays_s = self._rng.exponential(100e-9, self.PATHS)
        self._paths = [self._noise(self.PATHS, ANTENNAS, ports) for ports in self.PORTS]

    def channels(self, prbs):
        """Each user's at these places, [places, antennas, ports], on an SRS RE."""
        phases = np.exp(-2j * np.pi * np.outer(prbs * 360e3, self._delays_s)) / self.PATHS**0.5
        own = zip(self._paths, self.SNR_DB, strict=True)
        return [np.tensordot(phases, paths, 1) * 10 ** (db / 20) for paths, db in own]

    def move(self):
        self._paths = [0.995 * each + 0.1 * self._noise(*each.shape) for each in self._paths]

    def indication(self):
        """Each user's FAPI channel I/Q matrix and SNR code, as Aerial reports them."""
        reports, codes = [], []
        for h in self.channels(np.arange(1, BAND, self.GROUP_PRBS)):
            codes.append(round(2 * (10 * np.log10(np.mean(np.abs(h) ** 2)) + 64)))
            h = (h + self._noise(*h.shape) * (SRS["comb"] / 12 / self.GROUP_PRBS) ** 0.5).T
            samples = np.stack([h.real, h.imag], axis=3) * 32767 / np.abs(h).max()
            header = np.array([ANTENNAS, len(h), self.GROUP_PRBS, h.shape[2]], "<u2")
            reports.append(b"\1" + header.tobytes() + samples.round().astype("<i2").tobytes())
        return reports, np.array(codes)

    def _noise(self, *shape):
        return self._rng.standard_normal((*shape, 2)) @ [1, 1j] / 2**0.5


def sounding_of(reports, snr_codes):
    return sounding_from_srs(reports, BAND, "aerial", snr_db=snr_codes / 2 - 64, **SRS)


def choose(asker, older, newer, **cell):
    """``asker`` may as well be a ``bmdr_client.Client``. The grants are used one period later."""
    correlation = correlation_from_soundings(older, newer, PERIOD_S, age_s=PERIOD_S)
    return asker.choose_grants(
        prbs=BAND, allocations=ALLOCATIONS, correlation=correlation, **newer, **PHONES, **cell
    )


def fields(group, first, prbs):
    """What each user's DCI and its PUSCH PDU need."""
    for place, user in enumerate(group.users):
        yield {
            "rnti": RNTIS[user],
            "rb_start": first,
            "rb_size": prbs,
            "layers": group.rank[place],
            "tpmi": group.tpmi[place],
            "dmrs_ports": group.dmrs_ports[place],
            "cdm_groups": group.cdm_groups,
            "mcs": group.links.mcs[place],
            "tb_bytes": int(group.links.tb_size[place]) // 8,
        }


def main():
    predictor, radio = Predictor(), Radio()
    older = sounding_of(*radio.indication())
    radio.move()
    newer = sounding_of(*radio.indication())
    for cell in ({"profile": "ocudu"}, {"profile": "ocudu", "max_users": 4}):
        print(cell)
        for span, group in zip(ALLOCATIONS, choose(predictor, older, newer, **cell), strict=True):
            for grant in fields(group, *span):
                print(" ", json.dumps(grant))


if __name__ == "__main__":
    main()
