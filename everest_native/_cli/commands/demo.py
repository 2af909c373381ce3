import argparse

from ..common import add_output, say

HELP = "de-trend three simulated K2 stars and find a planet in one; needs no data"

_STARS = ("planet_host", "spotted_star", "eclipsing_binary")  # the first of the example field


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_output(parser, "demo")


def run(arguments: argparse.Namespace) -> int:
    from ..._api.detrend import detrend
    from ..._api.example import example_field
    from ..._search.candidate import PLANET
    from ..._sim import examples

    folder = arguments.output
    say("A simulated K2 campaign. CDPP is the noise in 6 hours, before and after de-trending.")
    for name, path in zip(_STARS, example_field(folder / "pixels"), strict=False):
        star = detrend(path)
        found = star.search()
        for candidate in (each for each in found if each.verdict == PLANET):
            star.fit_transit(*candidate, impact=candidate.impact)
        say(f"  simulated {name.replace('_', ' ') + ':':18} CDPP {star.cdppr:6.1f} -> {star.cdpp:5.1f} ppm")
        for candidate in found:
            say(f"    {candidate}")
        star.write(folder / f"{name}_everest.fits")
        star.plot(folder / f"{name}.png")
        if found:
            found.report(folder / f"{name}_candidates.pdf")
        if name == _STARS[0]:
            say(f"    planted: P = {examples.PLANET.period} d, {1e6 * examples.PLANET_DEPTH:.0f} ppm")
            star.dvs(folder / f"{name}_dvs.pdf")
    say(f"The pixel files, light curves (.fits), plots (.png) and reports (.pdf) are in {folder}")
    return 0
