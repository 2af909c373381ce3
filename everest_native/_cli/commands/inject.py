import argparse
import io

from ..._base.atomic import replacing
from ..common import add_fit_options, add_output, add_star_options, fit_options, say, star_options

HELP = "plant transits in the pixels, de-trend, and measure how much of their depth is kept"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("files", nargs="+", metavar="FILE", help="a target pixel file, or an EVEREST light curve file")
    add_output(parser)
    add("--depths", type=float, nargs="+", default=[1e-2, 1e-3, 1e-4], metavar="D",
        help="as fractions of the flux (default: 1e-2 1e-3 1e-4)")  # fmt: skip
    add("--trials", type=int, default=1, metavar="N", help="planets for each star and depth (default: 1)")
    add("--period", type=float, metavar="DAYS", help="default: drawn from 3 to 10")
    add("--duration", type=float, default=0.1, metavar="DAYS", help="default: 0.1")
    add_fit_options(parser)
    add_star_options(parser)


def run(arguments: argparse.Namespace) -> int:
    from ..._inject import inject
    from ..._plots.figure import check_not_fits

    table, figure = arguments.output / "injections.csv", arguments.output / "injections.pdf"
    check_not_fits(table)
    check_not_fits(figure)
    plan = {name: getattr(arguments, name) for name in ("depths", "trials", "period", "duration")}
    with replacing(table) as stream:  # opened first, so that a folder that cannot be written wastes no fits
        result = inject(arguments.files, **plan, **fit_options(arguments), **star_options(arguments))
        text = io.StringIO()
        result.table.write(text, format="ascii.csv")
        stream.write(text.getvalue().encode())
    for line in result.summary().pformat(max_lines=-1, max_width=-1):
        say(line)
    result.plot(figure)
    say(f"Wrote {table} and {figure}")
    return int(bool(result.skipped))
