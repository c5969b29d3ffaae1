"""A question that has been prepared must be answered as it would be the first time."""

import gc
import weakref
from concurrent.futures import ThreadPoolExecutor

import grpc
import numpy as np
import pytest
from support.channels import covariance, rayleigh
from support.messages import predict_request

from bmdr import InvalidArgumentError
from bmdr.engine import Engine
from bmdr.v1.bmdr_pb2_grpc import BmdrServiceStub
from bmdr_client import Client

QUESTIONS = {
    "predict": {"modulation": [2, 4, 6], "noise_var": [1, 2] * 30, "per_re": True},
    "predict_groups": {"groups": [[0, 1], [2, 0]], "modulation": 4},
    "predict_bler": {"mcs": [3, 9, 14], "prbs": 3, "rv": 2, "allocated": [4, 5, 9]},
    "select_mcs": {"prbs": 60, "offset_db": [0, 1, -1], "correlation": 0.9},
    "select_mcs_groups": {"groups": [[0, 1], [2, 0]], "prbs": 6, "detector": "lmmse"},
    "choose_group": {"prbs": 6, "fixed": {1: (4, [0])}, "correlation": 0.8},
}


@pytest.fixture
def preparations(monkeypatch):
    seen, real = [], Engine.prepare
    monkeypatch.setattr(Engine, "prepare", lambda *given: seen.append(1) or real(*given))
    return seen


@pytest.mark.parametrize("method", QUESTIONS)
def test_every_question_is_prepared_once_for_all_its_channels(
    backend, predictor, preparations, method
):
    channels = [rayleigh(60, 4, 3, 6 + 3 * seed, seed) for seed in range(6)]
    channels[3][:, :, 2], channels[4] = 0, np.asfortranarray(channels[4])

    def ask(who, h):
        return repr(getattr(who, method)(h, **QUESTIONS[method]))

    # In double precision, more than h may depend on its values, so nothing is kept.
    expected = [ask(predictor, h.astype(complex)) for h in channels]
    assert len(preparations) == 6
    assert [ask(backend, h) for h in channels] == expected
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(ask, [backend] * 24, channels * 4)) == expected * 4
    assert len(preparations) <= 7


def test_a_prepared_request_keeps_no_channel(predictor):
    h = rayleigh(7, 4, 2)
    predictor.select_mcs(h, 11)
    kept = weakref.ref(h)
    del h
    gc.collect()
    assert kept() is None


@pytest.mark.parametrize("iq16", [False, True])
@pytest.mark.parametrize(
    "options",
    [{}, {"power": [1, 2, 3]}, {"target_snr_db": 9}, {"covariance": covariance((), 4)}],
    ids=lambda options: "".join(options),
)
def test_the_same_question_about_other_channels(server, predictor, options, iq16):
    with Client(server.address, iq16=iq16) as client:
        for seed, snr_db in enumerate((5, 20, 12, 9)):
            h = rayleigh(6, 4, 3, snr_db, seed).reshape(2, 3, 4, 3)
            found, expected = (each.predict(h, 4, **options).bmdr for each in (client, predictor))
            np.testing.assert_allclose(found, expected, atol=1e-3 if iq16 else 1e-12)


def test_the_size_of_the_data_is_still_checked(server):
    h = rayleigh(6, 4, 3)
    with grpc.insecure_channel(server.address) as channel:
        call = BmdrServiceStub(channel).Predict
        assert len(call(predict_request(h)).bmdr) == 3
        short = predict_request(h, {"data": h.tobytes()[:-8]})
        assert "needs 576 bytes" in call.future(short).details()


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"detector": "lmmse", "noise_var": 0.5, "power": 3},
        {"streams": 2, "dmrs_error": 0.2, "skip_empty": True},
        {"model": "bundled/kbest32-compact@3", "noise_var_db": 3},
        {"family": "cnn"},
    ],
    ids=lambda options: ",".join(options),
)
def test_a_repeated_call_gets_what_a_first_one_does(backend, predictor, options):
    channels = [
        rayleigh(200, 4, 4, db, i).reshape(2, 100, 4, 4)
        for i, db in enumerate((9, 15, 12, 65, -45, 9))
    ]
    channels[-1][1, 3] = 0
    for h in channels:
        found = backend.predict(h, 4, **options)
        first = predictor.predict(h.astype(complex), 4, **options)
        np.testing.assert_allclose(found.bmdr, first.bmdr, atol=1e-12)
        assert (found.model, found.warnings, found.skipped) == (
            first.model,
            first.warnings,
            first.skipped,
        )
        assert h.flags.writeable
    for scale in () if "noise_var" in str(options) else (1e5, 1e-5):
        with pytest.raises(InvalidArgumentError, match="noise_var: needed"):
            backend.predict(channels[0] * np.float32(scale), 4, **options)
    h[1, 2, 3, 0] = np.nan
    with pytest.raises(InvalidArgumentError, match=r"\[1, 2, 3, 0\]"):
        backend.predict(h, 4, **options)


def test_a_value_that_only_equals_an_earlier_one_is_checked(predictor):
    h = rayleigh(2, 4, 2)
    for _ in range(3):
        predictor.predict(h, 4, power=1)
    with pytest.raises(InvalidArgumentError, match="power"):
        predictor.predict(h, 4, power=True)


def test_arrays_with_the_same_bytes_are_not_taken_for_each_other(predictor):
    h, power = rayleigh(2, 4, 2), np.array([2.0, 3.0])
    assert predictor.predict(h, 4, noise_var=1, power=power).bmdr.max() < 1
    assert predictor.predict(h, 4, noise_var=1, power=power.view(np.int64)).bmdr.min() > 0.99
    with pytest.raises(InvalidArgumentError, match="power"):
        predictor.predict(h, 4, power=power.tobytes())
