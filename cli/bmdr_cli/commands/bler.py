"""``bmdr bler``."""

import argparse

from bmdr_cli import channel_input, drops, flags, links


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--mcs", type=flags.indices, required=True, metavar="N,...", help="for each user, or all"
    )
    flags.add_allocation(parser, required=True, target=False)
    channel_input.add_flags(parser)
    drops.add_flags(parser)


def run(arguments: argparse.Namespace) -> None:
    links.answer(arguments, lambda backend, h, own: backend.predict_bler(h, arguments.mcs, **own))
