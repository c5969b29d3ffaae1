"""``bmdr mcs``."""

import argparse

from bmdr_cli import channel_input, drops, flags, links


def configure(parser: argparse.ArgumentParser) -> None:
    flags.add_allocation(parser, required=True, target=True)
    channel_input.add_flags(parser)
    drops.add_flags(parser)


def run(arguments: argparse.Namespace) -> None:
    links.answer(arguments, lambda backend, h, keywords: backend.select_mcs(h, **keywords))
