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
        for seed, snr_db in enumerate((5, 20, 12)):
            h = rayleigh(6, 4, 3, snr_db, seed).reshape(2, 3, 4, 3)
            found, expected = (each.predict(h, 4, **options).bmdr for each in (client, predictor))
            np.testing.assert_allclose(found, expected, atol=1e-3 if iq16 else 1e-12)


def test_what_depends_on_the_data_is_still_checked():
    def take(h, **channel):
        return take_question(PredictQuestion, predict_request(h, channel), lambda data: data)

    weak, strong = rayleigh(6, 4, 3, 0), rayleigh(6, 4, 3, 20)
    np.testing.assert_array_equal([take(h).channel.h for h in (weak, strong)], [weak, strong])
    powers = [take(h, target_snr_db=[9]).channel.power for h in (weak, strong)]
    np.testing.assert_allclose(powers[0], 100 * powers[1], rtol=1e-5)
    with pytest.raises(InvalidArgumentError, match="needs 576 bytes"):
        take(weak, data=weak.tobytes()[:-8])
