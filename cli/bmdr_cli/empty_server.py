"""A grpcio server that does no work, on our event loop, as the baseline of ``bmdr bench``."""

import json
import sys
from collections.abc import AsyncIterator
from typing import Any

import grpc
import uvloop

from bmdr.v1 import bmdr_pb2 as pb
from bmdr.v1 import bmdr_pb2_grpc
from bmdr.wire import MAX_MESSAGE_BYTES


class _Empty(bmdr_pb2_grpc.BmdrServiceServicer):
    async def Predict(self, request: Any, context: Any) -> pb.PredictResponse:
        return pb.PredictResponse()

    async def SelectMcs(self, request: Any, context: Any) -> pb.SelectMcsResponse:
        return pb.SelectMcsResponse()

    async def ChooseGroup(self, request: Any, context: Any) -> pb.ChooseGroupResponse:
        return pb.ChooseGroupResponse()

    async def Stream(self, requests: Any, context: Any) -> AsyncIterator[pb.StreamResponse]:
        async for request in requests:
            yield pb.StreamResponse(outcome=pb.Outcome(id=request.item.id))


async def _serve() -> None:
    server = grpc.aio.server(options=[("grpc.max_receive_message_length", MAX_MESSAGE_BYTES)])
    bmdr_pb2_grpc.add_BmdrServiceServicer_to_server(_Empty(), server)
    port = server.add_insecure_port("127.0.0.1:0")
    await server.start()
    print(json.dumps({"event": "ready", "listen": [f"127.0.0.1:{port}"]}), file=sys.stderr)
    await server.wait_for_termination()


if __name__ == "__main__":
    uvloop.run(_serve())
