"""An option is declared once; the signatures, the flags and the proto must all agree with that."""

import argparse
import inspect

import numpy as np
import pytest
from support.messages import H

from bmdr import InvalidArgumentError, Predictor
from bmdr.request import options
from bmdr.wire.methods import METHODS
from bmdr_cli import flags

ARGUMENTS = {
    "h": H,
    "modulation": 4,
    "mcs": 3,
    "prbs": 6,
    "groups": [[0, 1], [2]],
    "allocations": [(0, 6), (2, 1)],
}


def keywords(method):
    names = set()
    for name, parameter in inspect.signature(getattr(Predictor, method)).parameters.items():
        spread = parameter.kind is parameter.VAR_KEYWORD
        names |= set(parameter.annotation.__args__[0].__annotations__) if spread else {name}
    return names - {"self"}


def fields(descriptor):
    for field in descriptor.fields:
        if field.name in ("channel", "model", "allocation") and field.message_type:
            yield from fields(field.message_type)
        else:
            yield field.name


@pytest.mark.parametrize("method", METHODS)
def test_every_keyword_is_a_field_of_the_proto(method):
    refused = {"allocated", "allocated_prbs", "band_prbs"} if method == "choose_grants" else set()
    settled = {"h", "stack"}  # A client turns the stack into a profile and a correlation.
    assert keywords(method) - settled - refused <= set(fields(METHODS[method].request.DESCRIPTOR))
    assert keywords(method) >= set(options.ChannelOptions.__annotations__)


@pytest.mark.parametrize(("method", "target"), [("predict_bler", False), ("select_mcs", True)])
def test_every_flag_is_a_keyword(method, target):
    parser = argparse.ArgumentParser()
    flags.add_channel(parser)
    flags.add_allocation(parser, required=False, target=target)
    given = vars(parser.parse_args([]))
    assert (
        {"detector", "skip_empty", "prbs"}
        < set(given) - {"allocation_keywords"}
        <= keywords(method)
    )


def call(backend, method, **changes):
    usual = {name: value for name, value in ARGUMENTS.items() if name in keywords(method)}
    return getattr(backend, method)(**usual | {"detector": "lmmse"} | changes)


@pytest.mark.parametrize("method", METHODS)
def test_local_and_remote_calls_refuse_the_same_things_in_the_same_words(predictor, client, method):
    def outcome(backend, **changes):
        try:
            answer = call(backend, method, **changes)
            return (answer[0] if method == "choose_grants" else answer).model
        except ValueError as error:
            assert type(error).__module__ == "bmdr.errors", changes
            return type(error), str(error)

    odd = ["yes", b"\4", -1, 0, 2.5, 1j, 10**400, np.nan, None, [], [[1]], {0: 1}, np.ones(3), True]
    for name in sorted(keywords(method)):
        for value in odd:
            assert outcome(client, **{name: value}) == outcome(predictor, **{name: value}), name


@pytest.mark.parametrize("name", ["skip_empty", "skip_invalid", "per_re"])
def test_a_switch_takes_no_text(backend, name):
    with pytest.raises(InvalidArgumentError, match=f"{name}: expected True or False, got 'yes'"):
        backend.predict(H, 4, **{name: "yes"})
    for value in (np.True_, 1, None):
        assert len(backend.predict(H, 4, "lmmse", **{name: value}).bmdr) == 4


@pytest.mark.parametrize("method", METHODS)
def test_an_unknown_keyword_is_a_type_error(backend, method):
    with pytest.raises(TypeError, match="unexpected keyword argument 'noise'"):
        call(backend, method, noise=1)
