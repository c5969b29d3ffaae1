"""``bmdr serve``."""

import argparse
import gc
import os

from bmdr_server.settings import Settings, load_settings, variable_name


def configure(parser: argparse.ArgumentParser) -> None:
    for name, field in Settings.model_fields.items():
        has_default = field.default is not None and field.default_factory is None
        default = f"default: {field.default}; " * has_default
        parser.add_argument(
            "--" + name.replace("_", "-"),
            metavar="VALUE",
            help=f"{field.description} ({default}{variable_name(name)})",
        )


def run(arguments: argparse.Namespace) -> None:
    settings = load_settings(vars(arguments), os.environ)
    gc.disable()  # Imports make many objects and no garbage.
    from bmdr_server.lifecycle import serve

    gc.freeze()
    gc.enable()
    serve(settings)
