"""A question that the server has seen before must be read as it was the first time."""

import numpy as np
import pytest
from support.channels import covariance, rayleigh
from support.messages import predict_request

from bmdr import InvalidArgumentError
from bmdr.request.questions import PredictQuestion
from bmdr.wire.repeats import take_question
from bmdr_client import Client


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


def test_what_depends_on_the_data_is_still_checked():
    def take(h, **channel):
        return take_question(PredictQuestion, predict_request(h, channel), lambda data: data)[0]

    weak, strong = rayleigh(6, 4, 3, 0), rayleigh(6, 4, 3, 20)
    np.testing.assert_array_equal([take(h).channel.h for h in (weak, strong)], [weak, strong])
    powers = [take(h, target_snr_db=[9]).channel.power for h in (weak, strong)]
    np.testing.assert_allclose(powers[0], 100 * powers[1], rtol=1e-5)
    with pytest.raises(InvalidArgumentError, match="needs 576 bytes"):
        take(weak, data=weak.tobytes()[:-8])


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"detector": "lmmse", "noise_var": 0.5, "power": 3},
        {"streams": 2, "dmrs_error": 0.2, "skip_empty": True},
        {"model": "bundled/kbest32-compact@1", "noise_var_db": 3},
        {"family": "cnn"},
    ],
    ids=lambda options: ",".join(options),
)
def test_a_repeated_call_gets_what_a_first_one_does(backend, predictor, options):
    channels = [
        rayleigh(20, 4, 4, db, i).reshape(2, 10, 4, 4)
        for i, db in enumerate((9, 15, 12, 90, -70, 9))
    ]
    channels[-1][1, 3] = 0
    for h in channels:
        found = backend.predict(h, 4, **options)
        first = predictor.predict(h, 4, per_re=True, **options)
        np.testing.assert_allclose(found.bmdr, first.bmdr, atol=1e-12)
        assert (found.model, found.warnings, found.skipped) == (
            first.model,
            first.warnings,
            first.skipped,
        )
        assert h.flags.writeable
    h[1, 2, 3, 0] = np.nan
    with pytest.raises(InvalidArgumentError, match=r"\[1, 2, 3, 0\]"):
        backend.predict(h, 4, **options)


def test_a_value_that_only_equals_an_earlier_one_is_checked(predictor):
    h = rayleigh(2, 4, 2)
    for _ in range(3):
        predictor.predict(h, 4, power=1)
    assert any(predictor._routines.values())
    with pytest.raises(InvalidArgumentError, match="power"):
        predictor.predict(h, 4, power=True)
