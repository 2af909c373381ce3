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
    add("--periods", type=float, nargs="+", metavar="DAYS", help="several (default with --search: 1.3 3.3 8.3 21)")
    add("--duration", type=float, metavar="DAYS", help="default: 0.1, or with --search the Sun's")
    add("--search", action="store_true", help="search each run blind, and map the completeness")
    add_fit_options(parser)
    add_star_options(parser)


def run(arguments: argparse.Namespace) -> int:
    from ..._inject import inject
    from ..._plots.figure import check_not_fits

    table, figure = arguments.output / "injections.csv", arguments.output / "injections.pdf"
    chart = arguments.output / "completeness.pdf"
    for path in (table, figure, *[chart] * arguments.search):
        check_not_fits(path)
    plan = {name: getattr(arguments, name) for name in ("depths", "trials", "period", "duration", "search")}
    if arguments.periods:
        plan["period"] = [*arguments.periods, *[arguments.period] * (arguments.period is not None)]
    with replacing(table) as stream:  # opened first, so that a folder that cannot be written wastes no fits
        result = inject(arguments.files, **plan, **fit_options(arguments), **star_options(arguments))
        text = io.StringIO()
        result.table.write(text, format="ascii.csv")
        stream.write(text.getvalue().encode())
    for line in (result.completeness() if arguments.search else result.summary()).pformat(max_lines=-1, max_width=-1):
        say(line)
    result.plot(figure)
    if arguments.search:
        result.plot_completeness(chart)
    say(f"Wrote {table}{f', {chart}' * arguments.search} and {figure}")
    return int(bool(result.skipped))
