"""``bmdr evaluate``."""

import argparse
import importlib
from pathlib import Path

from bmdr.errors import ModelNotFoundError
from bmdr.registry.atomic import replacing
from bmdr_cli import destinations, flags, output
from bmdr_cli.reference_set import predict_rows, read_truth
from bmdr_training.accuracy import plot_errors, summarise


def configure(parser: argparse.ArgumentParser) -> None:
    flags.add_file(parser, "h, modulation, perhaps covariance, and true BMDRs named by detector")
    parser.add_argument("--out", type=Path, metavar="DIR", help="write results.json and figures")
    destinations.add_overwrite_flag(parser)
    flags.add_model(parser, "all that the file has")
    flags.add_backend(parser)


def run(arguments: argparse.Namespace) -> None:
    if arguments.out:
        importlib.import_module("matplotlib")
    for name in ("results.json", "errors.png") if arguments.out and arguments.out.is_dir() else ():
        allowed = (".json", ".png"), [arguments.file], arguments.overwrite
        destinations.check_destination("--out", arguments.out / name, *allowed)
    truth = read_truth(arguments.file, arguments.var, arguments.axes, arguments.max_gib)
    output.warn(truth.warnings)
    results, curves, unserved = {}, {}, []
    with flags.backend(arguments) as backend:
        for detector in truth.detectors(arguments.detector):
            choice = {"family": arguments.family, "model": arguments.model}
            if detector == "lmmse" and arguments.detector is None:
                choice = {}
            try:
                predicted, model = predict_rows(backend, truth, detector, choice)
            except ModelNotFoundError as error:
                unserved.append(error)
                continue
            curves[detector] = (truth.values[detector], predicted)
            results[detector] = {"model": model, **summarise(*curves[detector])}
    if not results:
        raise unserved[0]
    report = {
        "bmdr": results,
        "input": truth.description,
        "warnings": truth.warnings,
        "not_evaluated": list(map(str, unserved)),
    }
    if arguments.out:
        arguments.out.mkdir(parents=True, exist_ok=True)
        with replacing(arguments.out / "results.json") as file:
            file.write(output.to_json(report).encode() + b"\n")
        plot_errors(arguments.out / "errors.png", curves)
    if arguments.json:
        print(output.to_json(report))
        return
    print(f"input: {truth.description}\n")
    output.print_table(
        ("detector", "MAE", "99th percentile", "largest", "bias", "model"),
        (
            (name, *(f"{r[key]:.4f}" for key in ("mae", "p99", "max", "bias")), r["model"])
            for name, r in results.items()
        ),
    )
    for missing in unserved:
        print(f"not evaluated: {missing}")
