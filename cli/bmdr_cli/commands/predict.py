"""``bmdr predict``."""

import argparse

import numpy as np

from bmdr.errors import InvalidArgumentError
from bmdr.request.modulation import NAMES, parse_modulation
from bmdr.results import Answer, Prediction
from bmdr_cli import channel_input, destinations, drops, flags, output, per_re


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--modulation",
        type=flags.words,
        required=True,
        metavar="M,...",
        help="qpsk, 16qam, 64qam or 256qam: one for each user or one for all",
    )
    destinations.add_flags(
        parser, "each RE's BMDRs, or each drop's,", "BMDR over frequency or drops"
    )
    channel_input.add_flags(parser, srs=False)


def run(arguments: argparse.Namespace) -> None:
    destinations.check(arguments)
    with channel_input.open_input(arguments) as opened, flags.backend(arguments) as backend:
        bits = parse_modulation(arguments.modulation, len(opened.users))

        def of_drop(own: channel_input.ChannelInput) -> tuple[Answer, drops.Values]:
            found = backend.predict(own.whole(), bits, **own.options)
            return found, {"bmdr": found.bmdr}

        if arguments.each_drop:
            return drops.report(arguments, opened, of_drop)
        result = _predict(backend, opened, bits, bool(arguments.out or arguments.plot))
    if result.per_re is not None:
        skipped = np.isin(np.arange(len(result.per_re)), result.skipped)
        if arguments.out:
            stored = opened.file.places().argsort()
            per_re.save(arguments.out, result.per_re[stored], opened.users, skipped[stored])
        if arguments.plot:
            subcarriers = opened.file.subcarriers()
            per_re.plot(
                arguments.plot, result.per_re, opened.users, skipped, subcarriers, result.model
            )
    streams = opened.options["streams"]
    fields = {"bmdr": result.bmdr, "users": opened.users, "streams": streams, "modulation": bits}
    table = {"user": opened.users, "streams": streams, "modulation": map(NAMES.get, bits)}
    table["BMDR"] = output.cells(result.bmdr, ".4f")
    output.report(arguments.json, opened.file, result, fields, table)


def _predict(
    backend: flags.Backend,
    opened: channel_input.ChannelInput,
    bits: tuple[int, ...],
    keep_res: bool,
) -> Prediction:
    """Ask chunk by chunk, and merge the answers."""
    res = opened.file.shape[0]
    total, rows = np.zeros(len(bits)), np.zeros((res * keep_res, len(bits)), np.float32)
    models: dict[str, None] = {}
    warnings: list[str] = []
    skipped: list[int] = []
    for first, h, options in opened.chunks():
        if len(h) == res:
            return backend.predict(h, bits, per_re=keep_res, **options)
        unusable = ~np.isfinite(h).all(axis=(1, 2)) | (options["skip_empty"] & ~h.any(axis=(1, 2)))
        if unusable.all():
            skipped += range(first, first + len(h))
            continue
        where = f"in the chunk of REs {first} to {first + len(h) - 1}"
        try:
            part = backend.predict(h, bits, per_re=keep_res, **options)
        except InvalidArgumentError as error:
            raise InvalidArgumentError(f"{error} ({where})" if first else str(error)) from error
        total += part.bmdr * (len(h) - len(part.skipped))
        skipped += (first + re for re in part.skipped)
        models.update(dict.fromkeys(part.model.split(", ")))
        warnings += (f"{warning}, {where}" for warning in part.warnings)
        if part.per_re is not None:
            rows[first : first + len(h)] = part.per_re
    if len(skipped) == res:
        raise InvalidArgumentError(f"h: all {res} REs are all zero or not finite, so none is left")
    by_kind = output.first_of_each_kind(warnings)
    if skipped:
        by_kind["skipped_res"] = f"skipped_res: left out {len(skipped)} of {res} REs"
    return Prediction(
        bmdr=total / (res - len(skipped)),
        per_re=rows if keep_res else None,
        model=", ".join(models),
        warnings=tuple(by_kind.values()),
        skipped=tuple(skipped),
    )
