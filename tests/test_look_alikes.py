"""Every public argument refuses values that only look right, such as True for dB, or "no"."""

import inspect
import itertools
import typing
import warnings

import numpy as np
import pytest
from support.channel_files import fapi_report
from support.channels import gaussian

import bmdr
import bmdr_client
import bmdr_training
from bmdr_cli import open_channels

H = 3 * gaussian((12, 4, 2))
REPORT = fapi_report(H[:, :, :1])
NEVER = [
    "0",
    "1",
    "no",
    b"1",
    float("nan"),
    1 + 1j,
    {0: 1},
    {1},
    ["1", "0"],
    [b"1", b"0"],
    object(),
]
NO_NUMBER = [*NEVER, True, False, np.True_, [True, False], np.array([True, False])]
NO_SWITCH = [*NEVER, "NACK", "false", "", 2, -1, 0.5, [2, 0]]
NO_NAME = [1, True, 1.5, b"1", [1], {0: 1}, object()]
SWITCHES = {"per_re", "skip_invalid", "skip_empty", "unseen_fading", "full_power", "ack", "again"}
SWITCHES |= {"fuse", "iq16", "candidates", "warn", "overwrite"}
NAMES = {"detector", "family", "model", "decoder", "profile", "estimator", "codebook", "stack"}
NAMES |= {"models", "address", "tls", "path", "var", "axes", "name", "out", "curves", "metric"}
NAMES |= {"mapping_type", "recipe", "work", "ray", "ca", "cert", "key", "server_name"}
ANYTHING = {"self", "options", "settings", "user"}
OWN_WAYS = {("fixed", dict), ("shape", str), ("users", set), ("dmrs_symbols", set)}
CURVE = [{"mcs": 9, "prbs": 24, "snr_db": x, "bler": y} for x, y in ((3, 0.8), (3.4, 0.04))]


def calls(predictor, folder):
    np.save(folder / "h.npy", H)
    link, sent = {"h": H, "prbs": 1, "detector": "lmmse"}, {"h": H, "mcs": 3, "prbs": 1}
    yield predictor.predict, {"h": H, "modulation": 2}
    yield predictor.predict_bler, link | {"mcs": 3}
    yield predictor.select_mcs, link
    yield predictor.predict_groups, {"h": H, "groups": [[0]], "modulation": 2}
    yield predictor.select_mcs_groups, link | {"groups": [[0]]}
    yield predictor.choose_group, link
    yield predictor.choose_grants, link | {"allocations": [(0, 1)]}
    yield bmdr.Predictor, {}
    yield bmdr.Cell, {"prbs": 1, "detector": "lmmse"}
    (cell := bmdr.Cell(len(H), detector="lmmse")).add_ue(2)
    yield cell.add_ue, {"rnti": 3}
    yield cell.on_srs, {"slot": 0, "rnti": 2, "report": H[:, :, :1], "snr_db": 9}
    yield cell.on_phr, {"slot": 0, "rnti": 2, "headroom_db": 9, "prbs": 1}
    yield cell.on_crc, {"slot": 0, "rnti": 2, "ack": True}
    yield cell.schedule, {"slot": 0, "weights": {2: 1}}
    yield cell.select_mcs, {"slot": 0, "rntis": [2], "first_prb": 0, "prbs": 1}
    yield cell.learned, {"rnti": 2}
    yield cell.remove_ue, {"rnti": 2}
    yield cell.restore, {"state": cell.save()}
    yield bmdr.sounding_from_srs, {"reports": [REPORT] * 2, "prbs": 48, "stack": "oai", "snr_db": 9}
    yield bmdr.correlation_from_speed, {"speed_mps": 1, "carrier_hz": 3e9, "age_s": 0.01}
    yield bmdr.correlation_from_soundings, {"older": H, "newer": H, "interval_s": 1, "age_s": 1}
    yield bmdr.precoding_matrix, {"ports": 2, "rank": 1, "tpmi": 0}
    yield bmdr.fill_combs, {"h": H}
    yield bmdr.fit_decoder, {"curves": CURVE, "name": "x", "out": folder}
    yield open_channels, {"path": folder / "h.npy"}
    for kind in (bmdr_client.Client, bmdr_client.AsyncClient, bmdr_client.Batch, bmdr_client.Tls):
        yield kind, {}
    yield bmdr_client.reporter.parse_outcomes, {"bler": 0.1, "ack": True, "profile": None}
    yield bmdr_client.OuterLoop, {}
    yield bmdr_client.OuterLoop().update, {"user": 1, "mcs": 9, "ack": True}
    yield bmdr_training.measure_bmdr, {"h": H, "modulation": 2, "detector": "lmmse", "samples": 16}
    yield bmdr_training.simulate_blocks, sent | {"detector": "lmmse", "blocks": 1}
    yield bmdr_training.HarqReceiver, {"detector": "lmmse"}
    yield bmdr_training.HarqReceiver("lmmse").receive, sent
    yield bmdr_training.constellation, {"modulation": 2}
    yield bmdr_training.MovingUsers, {"speeds_mps": [1], "antennas": 2, "steps": 1, "step_s": 1}


def arguments_of(function):
    names = list(inspect.signature(function).parameters)
    if "options" in names:
        names += typing.get_args(function.__annotations__["options"])[0].__optional_keys__
    return sorted(set(names) - ANYTHING)


def is_fine(name, value):
    """The few look-alikes that are an argument's own way to say something."""
    if name in ("allocated", "weights"):
        return np.asarray(value).dtype == bool
    return (name, type(value)) in OWN_WAYS


def test_every_public_argument(predictor, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    taken = []
    for function, good in calls(predictor, tmp_path):
        for name in arguments_of(function):
            wrong = NO_SWITCH if name in SWITCHES else NO_NAME if name in NAMES else NO_NUMBER
            for value in (each for each in wrong if not is_fine(name, each)):
                try:
                    with warnings.catch_warnings(action="error"):
                        function(**good | {name: value})
                    taken.append((function.__qualname__, name, value, "accepted"))
                except bmdr.BmdrError:
                    pass
                except Exception as error:
                    taken.append((function.__qualname__, name, value, repr(error)))
    assert not taken, "\n".join(map(str, taken))


def endless(item):
    for count in itertools.count():
        if count > 2**21:
            pytest.fail("an endless list is read on and on")
        yield item


def test_no_argument_is_read_beyond_its_limit(predictor, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    taken = []
    for function, good in calls(predictor, tmp_path):
        for name in arguments_of(function):
            item = good[name][0] if isinstance(good.get(name), list) else 1
            for value in (range(10**12), [range(10**12)], endless(item), [endless(1)]):
                try:
                    function(**good | {name: value})
                    taken.append((function.__qualname__, name, value, "accepted"))
                except bmdr.BmdrError:
                    pass
                except Exception as error:
                    taken.append((function.__qualname__, name, value, repr(error)))
    assert not taken, "\n".join(map(str, taken))


@pytest.mark.parametrize("ack", [True, 1, np.True_, np.int64(1), np.array(True), 1.0])
def test_the_outer_loop_takes_every_plain_yes_and_no(ack):
    loop = bmdr_client.OuterLoop(step_db=np.float32(0.9))
    loop.update("yes", 9, ack)
    loop.update("no", 9, type(ack)(0) if np.isscalar(ack) else ~ack)
    np.testing.assert_allclose(loop.offsets(["yes", "no"]), [0.1, -0.9], 1e-6)


@pytest.mark.parametrize("ack", [2, "0", "NACK", None])
def test_a_refused_outcome_leaves_the_offset_alone(ack):
    loop = bmdr_client.OuterLoop()
    with pytest.raises(bmdr.InvalidArgumentError, match="ack: expected True or False"):
        loop.update(1, 9, ack)
    assert loop.offsets([1]) == [0]
