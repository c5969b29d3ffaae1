"""``bmdr models``."""

import argparse
import sys
from functools import partial

from bmdr.errors import InvalidArgumentError
from bmdr.request.modulation import NAMES
from bmdr_cli import flags, output


def configure(parser: argparse.ArgumentParser) -> None:
    flags.add_backend(parser)
    change = parser.add_mutually_exclusive_group()
    metavar = "NAME[@VERSION]"
    change.add_argument(
        "--rollback", metavar=metavar, help="withdraw a version in --models; default, the newest"
    )
    change.add_argument("--restore", metavar=metavar, help="undo a rollback")


def run(arguments: argparse.Namespace) -> None:
    if arguments.rollback is not None or arguments.restore is not None:
        from bmdr.rates.catalog import verify
        from bmdr.registry.publishing import set_active

        if arguments.models is None:
            raise InvalidArgumentError("--rollback and --restore change a registry: give --models")
        folder, restore = arguments.models, arguments.rollback is None
        if restore:
            entry = set_active(folder, arguments.restore, True, partial(verify, folder))
        else:
            entry = set_active(folder, arguments.rollback, False)
        print(
            f"{'restored' if restore else 'withdrew'} {entry.name}@{entry.version}", file=sys.stderr
        )
    with flags.backend(arguments) as backend:
        models = backend.list_models()
    if arguments.json:
        print(output.to_json({"models": [vars(model) for model in models]}))
        return
    output.print_table(
        ("model", "detector", "family", "streams", "modulations", "SNR (dB)", "MAE", "back end"),
        (
            (
                m.id + ("" if m.active else " (withdrawn)"),
                m.detector,
                m.family,
                _span(m.streams),
                " ".join(NAMES[bits] for bits in m.modulations),
                "any" if m.snr_range_db is None else "{:g} to {:g}".format(*m.snr_range_db),
                "-" if m.mae is None else f"{m.mae:.4f}",
                m.backend or "-",
            )
            for m in models
        ),
    )


def _span(counts: tuple[int, ...]) -> str:
    if len(counts) > 1 and counts == tuple(range(counts[0], counts[-1] + 1)):
        return f"{counts[0]}-{counts[-1]}"
    return ",".join(map(str, counts))
