"""Stands in for a released server: it relays to a real one, through that release's own proto.

So it drops the fields that the release does not know, in both directions, as the release would.
"""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from pathlib import Path

import grpc
from google.protobuf import descriptor_pb2, descriptor_pool, message_factory

from bmdr.wire.methods import SERVICE

PROTOS = {"0.1.0": "v1", "0.3.0": "v3"}


@cache
def _service(release):
    folder = Path(__file__).parents[1] / "stored" / PROTOS[release] / "proto"
    command = [Path(sys.executable).with_name("buf"), "build", folder, "-o", "-#format=binpb"]
    [file] = descriptor_pb2.FileDescriptorSet.FromString(subprocess.check_output(command)).file
    (pool := descriptor_pool.DescriptorPool()).Add(file)
    return pool.FindServiceByName(SERVICE)


def _as_known(descriptor, data):
    message = message_factory.GetMessageClass(descriptor).FromString(data)
    message.DiscardUnknownFields()
    return message.SerializeToString()


class OldServer:
    def __init__(self, release, behind):
        self._channel, handlers = grpc.insecure_channel(behind), {}
        for method in _service(release).methods:
            streams = method.name == "Stream"
            made = (
                grpc.stream_stream_rpc_method_handler
                if streams
                else grpc.unary_unary_rpc_method_handler
            )
            handlers[method.name] = made(
                partial(self._stream if streams else self._call, method.name),
                partial(_as_known, method.input_type),
                partial(_as_known, method.output_type),
            )
        generic = grpc.method_handlers_generic_handler(SERVICE, handlers)
        self._server = grpc.server(ThreadPoolExecutor(16), [generic])
        self.address = f"127.0.0.1:{self._server.add_insecure_port('127.0.0.1:0')}"

    def _call(self, name, data, context):
        try:
            return self._channel.unary_unary(f"/{SERVICE}/{name}")(data)
        except grpc.RpcError as error:
            context.abort(error.code(), error.details())

    def _stream(self, name, items, _):
        return self._channel.stream_stream(f"/{SERVICE}/{name}")(items)

    def __enter__(self):
        self._server.start()
        return self

    def __exit__(self, *_):
        self._server.stop(0)
        self._channel.close()
