"""``bmdr health``."""

import argparse
import contextlib
import os

import grpc
from grpc_health.v1 import health_pb2, health_pb2_grpc

from bmdr.wire.methods import LIVENESS
from bmdr_cli import flags
from bmdr_client.connection import DEFAULT_ADDRESS, Connector, parse_addresses
from bmdr_client.errors import exception_for


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--server",
        metavar="ADDRESS",
        help=f"default: the first of BMDR_LISTEN, or {DEFAULT_ADDRESS}",
    )
    parser.add_argument(
        "--wait", type=flags.positive, metavar="SECONDS", help="so long for a server to be ready"
    )
    parser.add_argument(
        "--liveness", action="store_true", help="ask if it is alive, though it may not be ready"
    )
    flags.add_connection(parser, timeout=3)


def run(arguments: argparse.Namespace) -> int:
    address = arguments.server or (os.environ.get("BMDR_LISTEN") or DEFAULT_ADDRESS).split(",")[0]
    address = address.replace("0.0.0.0:", "127.0.0.1:", address.startswith("0.0.0.0:"))
    address = address.replace("[::]:", "localhost:")
    # The address that a server listens on is this machine's own, whatever it looks like.
    connect = Connector(flags.tls(arguments), proxy=arguments.server is not None)
    with connect(parse_addresses([address])[0]) as channel:
        stub = health_pb2_grpc.HealthStub(channel)
        request = health_pb2.HealthCheckRequest(service=LIVENESS if arguments.liveness else "")
        if arguments.wait:
            with contextlib.suppress(grpc.RpcError):  # The check then says why.
                changes = stub.Watch(request, arguments.wait, wait_for_ready=True)
                any(each.status == each.SERVING for each in changes)
                changes.cancel()
        try:
            status = stub.Check(request, arguments.timeout).status
        except grpc.RpcError as error:
            raise exception_for(error.code(), connect.explained(error.details() or "")) from None
    name = health_pb2.HealthCheckResponse.ServingStatus.Name(status)
    print(name)
    return 0 if name == "SERVING" else 1
