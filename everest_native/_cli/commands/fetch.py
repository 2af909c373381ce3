import argparse

from ..._base.errors import EverestError
from ..common import add_output, complain, say

HELP = "download K2 target pixel files: some stars', or those of a campaign's module"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("targets", nargs="*", metavar="EPIC|FILE", help="an EPIC number, or a text file that lists them")
    add_output(parser)
    add("--campaign", type=int, metavar="N", help="0 to 19, or a half: 91, 92, 101, 102, 111, 112")
    add("--module", type=int, metavar="N", help="fetch all of the campaign's targets on this module")
    add("--cadence", default="long", help="long or short (default: long)")
    add("--extras", action="store_true", help="also cache all else that 'detrend EPIC' needs, for use offline")


def run(arguments: argparse.Namespace) -> int:
    from tqdm import tqdm

    from ..._archive.bulk import each

    status = 0
    options = (arguments.campaign, arguments.module, arguments.cadence, arguments.extras, arguments.output)
    for result in each(arguments.targets or None, *options, progress=None):
        with tqdm.external_write_mode():
            if isinstance(result, EverestError):
                complain("error", result)
                status = 1
            else:
                say(result)
    return status
