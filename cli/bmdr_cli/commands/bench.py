"""``bmdr bench``."""

import argparse
import asyncio
from contextlib import ExitStack
from typing import Any

import grpc
import uvloop

from bmdr.errors import InvalidArgumentError
from bmdr.wire.methods import METHODS
from bmdr_cli import flags, load, output, workloads
from bmdr_cli.local_server import local_server
from bmdr_client.connection import Connector, parse_addresses
from bmdr_client.errors import exception_for

_ROUNDS = 5
_MAX_REQUESTS = 10**7
_CALLERS = (1, 2, 4)
"""For each address, in the trials of the capacity."""
_TRIAL_SECONDS = 1.0


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--server", metavar="ADDRESS", help="default: start one on loopback")
    workloads.add_flags(parser)
    pace = parser.add_mutually_exclusive_group()
    pace.add_argument("--rate", type=flags.positive, default=200, help="requests a second (200)")
    pace.add_argument(
        "--load", type=flags.positive, help="so many times the capacity, which is measured first"
    )
    parser.add_argument(
        "--deadline-answers",
        type=flags.positive,
        metavar="N",
        help="instead of --timeout, so many times what one answer takes on the idle server",
    )
    parser.add_argument("--seconds", type=flags.positive, default=5, help="how long to send (5)")
    parser.add_argument("--stream", action="store_true", help="send on an open stream")
    parser.add_argument(
        "--baseline",
        action="store_true",
        help="take turns with an empty grpcio server on loopback, given the same payload",
    )
    flags.add_connection(parser, timeout=10)
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def run(arguments: argparse.Namespace) -> int:
    _count(arguments.rate, arguments.seconds)
    requests, res = workloads.requests(arguments)
    with ExitStack() as stack:
        targets = {"bmdr": arguments.server or stack.enter_context(local_server())}
        if arguments.baseline:
            targets["empty"] = stack.enter_context(local_server(("-m", "bmdr_cli.empty_server")))
        results = uvloop.run(_measure(targets, requests, arguments))
    if arguments.json:
        print(output.to_json(results))
    else:
        _show(results, res)
    return 1 if results["bmdr"]["p50_ms"] is None else 0


def _count(rate: float, seconds: float) -> int:
    if rate * seconds > _MAX_REQUESTS:
        raise InvalidArgumentError(f"--rate times --seconds is over {_MAX_REQUESTS} requests")
    return max(1, round(rate * seconds))


def _show(results: dict[str, Any], res: int) -> None:
    output.print_table(
        ("server", "sent", "failed", "p50 (ms)", "p99 (ms)", "requests/s", "REs/s"),
        (
            (
                name,
                r["sent"],
                ", ".join(f"{n} {code}" for code, n in r["errors"].items()) or 0,
                *("-" if r[p] is None else f"{r[p]:.3f}" for p in ("p50_ms", "p99_ms")),
                f"{r['throughput']:.0f}",
                f"{r['throughput'] * res:.3g}",
            )
            for name, r in results.items()
        ),
    )
    own = results["bmdr"]
    if "capacity" in own:
        print(
            f"\n{own['throughput'] / own['capacity']:.0%} of a capacity of {own['capacity']:.0f} a "
            f"second was answered within {own['deadline_ms']:.1f} ms\none answer took "
            f"{own['before_ms']:.1f} ms before the load, and {own['after_ms']:.1f} "
            "a second after it"
        )
    if own["refusal_p50_ms"] is not None:
        print(f"refusals took {own['refusal_p50_ms']:.1f} ms (p99: {own['refusal_p99_ms']:.1f})")


async def _measure(
    targets: dict[str, str], requests: list[Any], arguments: argparse.Namespace
) -> dict[str, Any]:
    senders, more = {}, {}
    for name, address in targets.items():
        connect = Connector(flags.tls(arguments) if name == "bmdr" else None, aio=True)
        channels = list(map(connect, parse_addresses(address)))
        senders[name] = load.Sender(
            channels, METHODS[arguments.method], requests, arguments.timeout
        )
    ours, rate = senders["bmdr"], arguments.rate
    try:
        for sender in senders.values():
            await sender.warm_up()
        if arguments.load or arguments.deadline_answers:
            replicas = len(parse_addresses(targets["bmdr"]))
            trials = sorted({1, *(each * replicas for each in _CALLERS)})
            before = {
                callers: await ours.closed_loop(callers, _TRIAL_SECONDS) for callers in trials
            }
            best = max(before, key=before.__getitem__)
            rate = arguments.load * before[best] if arguments.load else rate
            if arguments.deadline_answers:
                ours.timeout = arguments.deadline_answers / before[1]
        count = _count(rate, arguments.seconds)
        rounds = min(_ROUNDS, count) if len(senders) > 1 else 1
        for _ in range(rounds):
            for sender in senders.values():
                await sender.run(count // rounds, rate, arguments.stream)
        if arguments.load or arguments.deadline_answers:
            await asyncio.sleep(1)
            after = {n: await ours.closed_loop(n, _TRIAL_SECONDS) for n in sorted({1, best})}
            more = {"before_ms": 1000 / before[1], "after_ms": 1000 / after[1]}
            # A shared host's speed drifts.
            more["capacity"] = (before[best] + after[best]) / 2
            more["deadline_ms"] = 1000 * ours.timeout
    except grpc.aio.AioRpcError as error:
        raise exception_for(error.code(), error.details()) from None
    finally:
        for sender in senders.values():
            await sender.close()
    return {name: sender.summary() for name, sender in senders.items()} | {
        "bmdr": ours.summary() | more
    }
