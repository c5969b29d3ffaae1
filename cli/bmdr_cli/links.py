"""What ``bmdr mcs`` and ``bmdr bler`` share."""

import argparse
from collections.abc import Callable
from typing import Any

from numpy.typing import NDArray

from bmdr.results import Answer, LinkPrediction
from bmdr_cli import channel_input, drops, earlier, flags, output
from bmdr_cli.channel_input import ChannelInput


def answer(
    arguments: argparse.Namespace,
    ask: Callable[[flags.Backend, NDArray[Any], dict[str, Any]], LinkPrediction],
) -> None:
    each_drop = drops.is_wanted(arguments)
    with channel_input.open_input(arguments) as opened, flags.backend(arguments) as backend:
        keywords = flags.allocation(arguments)
        if "earlier" in keywords:
            keywords["earlier"] = earlier.by_name(keywords["earlier"], opened.users, "these users")

        def of_drop(own: ChannelInput) -> tuple[Answer, drops.Values]:
            found = ask(backend, own.whole(), keywords | own.options)
            return found, drops.of_links(found)

        if each_drop:
            return drops.report(arguments, opened, of_drop)
        links = ask(backend, opened.whole(), keywords | opened.options)
    output.report_links(arguments.json, opened.file, opened.users, links)
