"""``bmdr mcs``."""

import argparse

from bmdr_cli import flags, output, scene


def configure(parser: argparse.ArgumentParser) -> None:
    flags.add_allocation(parser, required=True, target=True)
    scene.add_flags(parser)


def run(arguments: argparse.Namespace) -> None:
    with scene.open_scene(arguments) as opened, flags.backend(arguments) as backend:
        choice = backend.select_mcs(opened.whole(), **flags.allocation(arguments), **opened.options)
    output.report_links(arguments.json, opened.file.description, opened.users, choice)
