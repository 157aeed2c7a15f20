"""The entry point: arguments in, tables and files out, and one message for a mistake."""

import argparse
import os
import sys
import warnings
from pathlib import Path
from typing import Any

import bifurc as bf
from bifurc.cli import arguments, sources

_FIGURES = (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".eps", ".webp", ".tif", ".tiff")


def main(argv: list[str] | None = None) -> int:
    args = arguments.parser().parse_args(argv)
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", bf.BifurcWarning)
            _list_models(args.name) if args.command == "models" else _run(args)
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
        print(
            f"warning: {message.partition('. ')[0] + '; see above.' if ' is incomplete. ' in message else message}",
            file=sys.stderr,
        )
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
    figure = getattr(args, "output", None)
    _check_targets(args, figure)
    from bifurc.cli import commands

    outcome = getattr(commands, args.command)(sources.load(args), args)
    print(outcome.text, flush=True)
    if args.save:
        bf.save(outcome.result, args.save)
    if args.csv:
        _write_csv(outcome.result, Path(args.csv))
    if figure:
        import matplotlib

        matplotlib.use("agg")
        outcome.draw().figure.savefig(figure, dpi=200)
    if outcome.interrupted:
        raise KeyboardInterrupt


def _check_targets(args: argparse.Namespace, figure: str | None) -> None:
    """Before the work, so that a slip in a file name loses nothing."""
    targets = [Path(name) for name in (figure, args.save, args.csv) if name]
    for path in targets:
        if not path.parent.is_dir() or path.is_dir():
            raise ValueError(f"Cannot write {str(path)!r}: give a file name in a folder that exists.")
    places = [os.path.realpath(name) for name in (*targets, args.model.replace("\0", "")[:1000])]
    if len(set(places)) < len(places):
        raise ValueError("The model and each output need a file of their own. Choose different names.")
    if figure and Path(figure).suffix.lower() not in _FIGURES:
        raise ValueError(f"Cannot draw {figure!r}: end the name with .png, .pdf or .svg.")


def _write_csv(result: Any, path: Path) -> None:
    tables = result.tables if isinstance(result, bf.Diagram | bf.Atlas) else {"points": result}
    for name, table in tables.items():
        if name == "points" or all(table.sizes.values()):
            bf.to_csv(table, path if name == "points" else path.with_stem(f"{path.stem}-{name}"))
