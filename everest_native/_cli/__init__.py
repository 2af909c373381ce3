"""The everest-native command: flags in, the public calls run, files and one line each out."""

import argparse
import importlib
import os
import pkgutil
import re
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from .._base.errors import EverestError, EverestWarning, InputError
from .._base.native import vector_level
from .._version import __version__
from . import commands
from .common import complain, flags


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="everest-native",
        description="Remove the spacecraft's motion from K2, Kepler and TESS light curves.",
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__} ({vector_level()})")
    subparsers = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for found in pkgutil.iter_modules(commands.__path__):
        module = importlib.import_module(f"{commands.__name__}.{found.name}")
        command = subparsers.add_parser(found.name, help=module.HELP, description=module.HELP)
        module.add_arguments(command)
        command.set_defaults(run=module.run, usage=command.format_usage)
    return parser


def _counts_attached(words: Sequence[str]) -> list[str]:
    """--neighbors takes any number of files, and after a count would swallow the target's too."""
    attached: list[str] = []
    for word in words:
        if attached[-1:] == ["--neighbors"] and word.isdigit():
            attached[-1] += f"={word}"
        else:
            attached.append(word)
    return attached


def main(argv: Sequence[str] | None = None) -> int:
    """The exit status is 0 if all went well, 1 after an error, 2 for wrong usage and 130 after Ctrl-C."""
    arguments = _parser().parse_args(_counts_attached(sys.argv[1:] if argv is None else argv))
    flags.clear()
    flags.update(re.findall(r"--[a-z-]+", arguments.usage()))

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        complain("warning", message)

    with warnings.catch_warnings():
        warnings.simplefilter("always", EverestWarning)
        warnings.showwarning = show
        try:
            output = getattr(arguments, "output", None)
            if output and os.path.isfile(output):  # rather than after the fit
                raise InputError(f"{output}: this is a file, but -o names the folder to write into")
            return int(arguments.run(arguments))
        except EverestError as error:
            complain("error", error)
            return 1
        except KeyboardInterrupt:
            complain("error", "interrupted")
            return 130
