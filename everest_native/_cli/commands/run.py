import argparse

from ..._base.limits import DEFAULT_NEIGHBORS
from ..._pixels.aperture import NAMED
from ..._result.record import MODELS
from ..._search.options import Scope
from ..common import add_output, add_search_options, complain, say, search_options

HELP = "from a star's name or files to its light curves and planets, with a page to browse them"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("targets", nargs="+", metavar="TARGET",
        help='a name such as "TOI 519", a position such as "124.6068 -19.6628", a file or a folder')  # fmt: skip
    add_output(parser)
    add("--mission", help="K2, Kepler or TESS (default: that of the catalogue number, or else all)")
    add("--seasons", type=int, nargs="+", metavar="N", help="which campaigns, quarters or sectors (default: all)")
    add("--cadence", help="long, short or fast (default: short where TESS has it, and otherwise long)")
    add("--model", default="auto", help=f"auto, {', '.join(MODELS)} (default: %(default)s)")
    add("--aperture", default="auto", help=f"{', '.join(NAMED)} (default: %(default)s)")
    add("--neighbors", default=str(DEFAULT_NEIGHBORS), metavar="N|DIR",
        help="how many to choose beside each file (default: %(default)s), or a folder of them")  # fmt: skip
    add("--radius", type=float, nargs=2, metavar=("VALUE", "ERROR"),
        help="the star's, in Suns; with this or --density, neither is taken from the TIC or the header")  # fmt: skip
    add("--density", type=float, nargs=2, metavar=("VALUE", "ERROR"), help="the star's, in Suns")
    add_search_options(parser)
    add("--no-fit", dest="fit", action="store_false", help="do not fit the planet candidates")
    add("--seed", type=int, default=0, metavar="N", help="for the choice of neighbours, and the sampler (default: 0)")
    add("--threads", type=int, metavar="N", help="default: all cores, up to 16")
    add("--progress", action=argparse.BooleanOptionalAction, help="show progress bars (default: on a terminal)")


def run(arguments: argparse.Namespace) -> int:
    from ..._io.host import Host
    from ..._run.options import check_options
    from ..._run.stars import execute

    known = [*(arguments.radius or [None] * 2), *(arguments.density or [None] * 2)]
    options = check_options(
        neighbors=int(arguments.neighbors) if arguments.neighbors.isdecimal() else arguments.neighbors,
        host=Host(*known) if arguments.radius or arguments.density else None,
        **vars(Scope()) | search_options(arguments),
        **{
            name: getattr(arguments, name)
            for name in ("mission", "seasons", "cadence", "model", "aperture", "fit", "seed", "threads", "progress")
        },
    )
    try:
        results = execute(arguments.targets, arguments.output, options, say)
    except KeyboardInterrupt:
        complain("note", "the finished seasons are kept, and the same command continues from here")
        raise
    for warning in results.warnings:
        complain("error" if warning.code == "season_failed" else "warning", warning)
    for line in results._lines():
        say(line)
    say(f"The results are on the page {arguments.output / results.page.name}")
    return 1 if results.errors else 0
