import argparse
from pathlib import Path

from ..._api.everest import Everest
from ..._base.errors import EverestError, InputError
from ..._base.output_names import dvs_name
from ..common import DVS_FORMATS, add_output, complain, say

HELP = "write the data validation summary, a PDF or PNG, of each de-trended light curve"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", metavar="FILE", help="a light curve file, ours or EVEREST 2.0's")
    add_output(parser)
    parser.add_argument("--format", type=str.lower, choices=DVS_FORMATS, default="pdf", help="default: pdf")


def run(arguments: argparse.Namespace) -> int:
    drawn: dict[Path, str] = {}
    for source in arguments.files:
        path = arguments.output / dvs_name(Path(source), arguments.format)
        try:
            if path in drawn:
                raise InputError(f"{source}: its summary would replace that of {drawn[path]}. Give it another -o")
            say(Everest(source).dvs(path))
            drawn[path] = source
        except EverestError as error:  # the other files are still drawn
            complain("error", error)
    return int(len(drawn) < len(arguments.files))
