"""Requests built by hand, without the client."""

import grpc
import pytest

from bmdr.v1 import bmdr_pb2 as pb
from support.channels import rayleigh

H = rayleigh(20, 8, 4)


def predict_request(h=H, channel=None, **fields):
    channel = {"data": h.astype("<c8").tobytes(), "shape": h.shape, **(channel or {})}
    return pb.PredictRequest(**{"channel": channel, "modulation": [4], **fields})


def refusal(call, request, **options):
    with pytest.raises(grpc.RpcError) as caught:
        call(request, **options)
    return caught.value.code(), caught.value.details()
