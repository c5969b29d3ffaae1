"""No client takes an answer from a server that has ignored one of its options."""

import pytest
from support import cpp
from support.askers import KINDS, Asker
from support.messages import H
from support.old_servers import PROTOS, OldServer

from bmdr.request.options import GroupChoiceOptions
from bmdr_client import Batch, Client, ServerError

LINK = {"prbs": 6, "detector": "lmmse"}
ALWAYS = [
    ("predict", {"modulation": 4, "dmrs_error": 0, "target_snr_db": 10}),
    ("predict_bler", LINK | {"mcs": 5, "table": 2, "decoder": "sum-product-20", "spacing_khz": 30}),
    ("select_mcs", LINK | {"target_bler": 0.01, "offset_db": -1, "retransmissions": 0}),
]
SINCE_0_3 = [
    ("predict", "dmrs_error", {"modulation": 4, "dmrs_error": 0.2}),
    ("predict_bler", "rv", LINK | {"mcs": 5, "rv": 3}),
    ("choose_group", "choose_group", LINK),
    *(
        ("select_mcs", name, LINK | {name: value})
        for name, value in {
            "dmrs_error": 0.2,
            "max_mcs": 3,
            "decoder": "min-sum-8",
            "table": [1, 2, 1, 1],
            "target_bler": [0.1, 0.1, 0.2, 0.1],
            "sounding_error": 0.01,
            "correlation": 0.9,
            "allocated": [0, 1],
        }.items()
    ),
]
LATER = {
    "profile": "sionna",
    "estimator": "ocudu",
    "dmrs_symbols": [2],
    "spacing_khz": 15,
    "evm": 0.1,
    "doppler_hz": 50,
    "headroom_prbs": 2,
    "reserved_res": 10,
    "unseen_fading": True,
    "retransmissions": 1,
    "rv_sequence": [0, 3],
    "max_users": 1,
    "codebook": "coherent",
    "max_rank": 1,
    "full_power": False,
    "buffer_bits": 100,
    "x_overhead": 6,
    "mapping_type": "B",
}


@pytest.fixture(scope="module")
def old(server):
    with OldServer("0.1.0", server.address) as first, OldServer("0.3.0", server.address) as third:
        yield dict(zip(PROTOS, (first.address, third.address), strict=True))


def later(kind):
    for name, value in LATER.items():
        own = (
            {"profile": {"symbols": 0}, "codebook": {name: 2}}.get(name, {}) if kind == "c" else {}
        )
        own |= {"profile": "sionna"} if name == "mapping_type" else {}
        yield "choose_group", name, LINK | {"prbs": len(H), name: value} | own
    yield "choose_grants", "choose_grants", LINK | {"allocations": [(0, 3)]}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("release", PROTOS)
def test_old_questions_are_answered_and_newer_ones_fail_by_name(old, release, kind):
    known = SINCE_0_3 * (release == "0.3.0")
    with Asker(kind, [old[release]]) as asker:
        for method, options in [*ALWAYS, *(each[::2] for each in known)]:
            assert asker.ask(method, H, **options) == (cpp.OK, "")
        for method, name, options in [*SINCE_0_3[len(known) :], *later(kind)]:
            status, message = asker.ask(method, H, **options)
            assert status == cpp.UNIMPLEMENTED, name
            assert name in message.partition("does not know")[2]
        assert "no model" in asker.ask("predict", H, modulation=4, detector="other")[1]


@pytest.mark.parametrize("kind", KINDS)
def test_they_go_on_to_a_replica_that_knows_them(old, server, kind):
    with Asker(kind, [*old.values(), server.address]) as asker:
        for method, name, options in [*SINCE_0_3, *later(kind)]:
            assert asker.ask(method, H, **options) == (cpp.OK, ""), name


def test_the_answer_is_that_of_the_replica_that_knew(old, server):
    with Client([*old.values(), server.address]) as client, client.stream() as stream:
        for asker in (client, stream) * 3:
            assert asker.select_mcs(100 * H, **LINK, max_mcs=3).mcs == [3] * 4
            assert max(asker.select_mcs(100 * H, **LINK, evm=0.4).mcs) < 20


def test_a_batch_loses_only_its_newer_questions(old):
    batch = Batch()
    batch.predict(H, 4), batch.predict(H, 4, dmrs_error=0.2), batch.select_mcs(H, **LINK, evm=0.1)
    for release, answered in (("0.1.0", 1), ("0.3.0", 2)):
        with Client(old[release]) as client:
            failed = [isinstance(each, ServerError) for each in client.send(batch)]
        assert failed == [False] * answered + [True] * (3 - answered)


def test_every_option_is_among_these():
    """A new one must also join ``needs_of`` in the C client."""
    first = {"family", "model", "streams", "power", "target_snr_db", "noise_var", "noise_var_db"}
    first |= {"covariance", "error_covariance", "skip_invalid", "skip_empty"}
    tried = {*LATER, *(name for _, name, _ in SINCE_0_3), "earlier", "allocated_prbs", "band_prbs"}
    assert GroupChoiceOptions.__optional_keys__ <= first | tried
