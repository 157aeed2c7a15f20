"""The entry point: arguments in, tables and files out, and one message for a mistake."""

import argparse
import os
import sys
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, cast

import bifurc as bf
from bifurc import _paths
from bifurc._writing import replacing
from bifurc.cli import arguments, output, sources

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from bifurc.cli.commands import Outcome


def main(argv: list[str] | None = None) -> int:
    output.spell_out_missing_letters()
    args = arguments.parser().parse_args(argv)
    try:
        if args.command == "explore":
            return _explore(args)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", bf.BifurcWarning)
            if args.command == "models":
                _list_models(args.name)
            elif args.command == "model":
                from bifurc.cli.contents import contents

                with sources.blaming_python_file(args.model):
                    print(contents(sources.load(args)))
            elif args.command == "check-device":
                from bifurc.cli import device_check

                device_check.check(args.device, args.members)
            else:
                _run(args)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except (ValueError, TypeError, OSError, ImportError, MemoryError) as error:
        print(f"bifurc: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130
    for message in dict.fromkeys(str(warning.message) for warning in caught):
        # A diagram's or an atlas's own notes are in its printed table already.
        if " is incomplete. " in message:
            message = message.partition(". ")[0] + "; see above."
        print(f"warning: {message}", file=sys.stderr)
    return 0


def _explore(args: argparse.Namespace) -> int:
    with bf.Job() as job, sources.blaming_python_file(args.model):
        vary = arguments.assignments(args.vary, "--vary", 2, optional=True) or None
        model = cast("bf.Model", sources.load(args))  # explore refuses a switching one
        explorer = bf.explore(model, vary, y=args.show, cycles=not args.no_cycles, port=args.port, proxy=args.proxy)
    for message in job.warnings:
        print(f"warning: {message}", file=sys.stderr)
    explorer.show(browser=not args.no_browser)
    return 0


def _list_models(name: str | None) -> None:
    from bifurc.models import catalogue

    if name:
        model = sources.from_catalogue(name)
        print(f"{model!r}\n\n{model.description}")
        return
    for key, model in catalogue.items():
        print(f"{key:<24}{model.description.splitlines()[0]}")


def _run(args: argparse.Namespace) -> None:
    output.check_targets(args)
    from bifurc.cli import commands  # only now, so that --help needs no JAX

    with sources.blaming_python_file(args.model):
        outcome = getattr(commands, args.command.replace("-", "_"))(sources.load(args), args)
    try:
        print(outcome.text, flush=True)
    finally:  # a closed pipe must not cost the files
        _write_files(outcome, args)
    if outcome.is_partial:
        print("Interrupted: this result is partial.", file=sys.stderr)
        raise KeyboardInterrupt


def _write_files(outcome: "Outcome", args: argparse.Namespace) -> None:
    if args.save:
        bf.save(outcome.result, args.save)
    if args.csv:
        output.write_csv(outcome.result, _paths.local(args.csv))
    if getattr(args, "output", None) and outcome.draw:
        import matplotlib

        matplotlib.use("agg")
        figure = cast("Figure", outcome.draw().figure)
        with replacing(args.output) as stream:
            figure.savefig(stream, format=Path(args.output).suffix[1:].lower(), dpi=200)
