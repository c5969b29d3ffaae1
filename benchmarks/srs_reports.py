"""The MCSs that are chosen from a stack's own SRS reports, rated on the true channel.

FILE is a NumPy archive. Its ``cases`` are a JSON list, each with a ``channel`` N whose taps are
``gains_N`` [taps, rx, ports] and ``delays_s_N``, and whose report is ``report_N``. The channel does
not change. OAI's cases also have what its receiver lost of each MCS. Nothing is fitted to them.
"""

import argparse
import json

import numpy as np

from bmdr import Predictor, sounding_from_srs
from bmdr.files.fapi import whole_report
from bmdr_training.calibration import stacks
from bmdr_training.calibration.reports import report_of

predictor, rng = Predictor(), np.random.default_rng(0)
RECEIVERS = {"its stack's receiver": {}, "an ideal LMMSE": {"stack": None, "detector": "lmmse"}}


def channel(file, case, prbs):
    """On an SRS RE."""
    turns = np.outer(np.arange(12 * prbs), 30e3 * file[f"delays_s_{case['channel']}"])
    h = np.tensordot(np.exp(-2j * np.pi * turns), file[f"gains_{case['channel']}"], 1)
    return h * 10 ** (case.get("snr_db", 0) / 20)


def outcomes(stack, h, case, report):
    """By the kind of question: the error rate, the bits delivered, and the most that can be."""
    prbs, layers = len(h) // 12, case.get("layers", min(h.shape[1:]))
    told = sounding_from_srs(
        [report], prbs, stack, snr_db=case.get("reported_snr_db"), comb=case["comb"]
    )
    told |= {"h": told["h"][..., :layers], "streams": layers}
    h = h[..., :layers] / case["comb"] ** 0.5
    for name, receiver in RECEIVERS.items():
        real = {"streams": layers, "profile": None if receiver else stack}
        real["detector"] = receiver.get("detector")
        best = predictor.select_mcs(h, prbs, **real).throughput[0]
        for age, correlation in (("no age", 1), ("the usual age", 0.9)):
            [mcs] = predictor.select_mcs(prbs=prbs, correlation=correlation, **told | receiver).mcs
            met = predictor.predict_bler(h, mcs or 0, prbs, **real)
            sent = (np.nan, 0) if mcs is None else (met.bler[0], met.throughput[0])
            yield f"{name}, {age}", (*sent, best)
            if "pusch_errors" in case and not receiver:
                lost = np.divide(case["pusch_errors"], case["pusch_blocks"])
                sizes = [
                    predictor.predict_bler([[1] * layers] * layers, m, prbs, **real).tb_size[0]
                    for m in range(29)
                ]
                bits = sizes * (1 - lost)
                sent = (np.nan, 0) if mcs is None else (lost[mcs], bits[mcs])
                yield f"its real receiver, {age}", (*sent, bits.max())


def difference(stack, h, case, report):
    """In dB, between the stack's estimator and ours: of OCUDU's level, or of Aerial's SNR; or for
    OAI, the share of a noiseless report's power."""
    own, snr_db = report_of(stack, h[:: case["comb"]], case["comb"], case.get("group_prbs", 1), rng)
    if stack == "aerial":
        return abs(snr_db - case["reported_snr_db"])
    if stack == "ocudu":
        return abs(20 * np.log10(np.linalg.norm(own) / np.linalg.norm(report)))
    header, data = whole_report(0, report)
    theirs = header.samples(data) @ [1, 1j]
    ours = stacks.oai(stacks.received(h[::2], None), 2, h.shape[2])
    alike = abs(np.vdot(ours, theirs)) / np.linalg.norm(ours) / np.linalg.norm(theirs)
    return 10 * np.log10(1 - alike**2)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file")
    parser.add_argument("stack")
    arguments = parser.parse_args()
    file, found, differences = np.load(arguments.file), {}, []
    for case in json.loads(str(file["cases"])):
        h = channel(file, case, case.get("sounded_prbs", case["prbs"]))
        report = file[f"report_{case['channel']}"]
        clean = file.get(f"noiseless_report_{case['channel']}", report)
        differences.append(difference(arguments.stack, h, case, clean))
        for name, outcome in outcomes(arguments.stack, h, case, report):
            found.setdefault(name, []).append(
                (*outcome, case.get("true_snr_db", case.get("snr_db")))
            )
    print(
        f"our estimator differs by {np.median(differences):.1f} dB; at most {max(differences):.1f}"
    )
    for name, rows in found.items():
        failed, bits, best, snr_db = np.transpose(rows)
        each = (f"{np.nanmean(failed[np.digitize(snr_db, [1, 19]) == n]):.1%}" for n in range(3))
        print(
            f"{name:37} goodput {bits.sum() / best.sum():.2f}; at low, middle and high SNR", *each
        )
