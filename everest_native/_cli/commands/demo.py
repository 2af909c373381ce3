import argparse

from ..common import add_output, say

HELP = "de-trend three simulated K2 stars, and write their light curves and plots; needs no data"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_output(parser, "demo")


def run(arguments: argparse.Namespace) -> int:
    from ..demo_field import PLANET_DEPTH, detrended_examples

    folder = arguments.output
    say("A simulated K2 campaign. CDPP is the noise in 6 hours, before and after de-trending.")
    for example, star in detrended_examples():
        star.write(folder / f"{example.name}_everest.fits")
        star.plot(folder / f"{example.name}.png")
        label = f"{example.description}, Kp {example.star.magnitude:g}:"
        say(f"  simulated {label:35} CDPP {star.cdppr:6.1f} -> {star.cdpp:5.1f} ppm")
        for transit in star.transits:
            star.dvs(folder / f"{example.name}_dvs.pdf")
            found = f"{1e6 * transit.depth:.0f} +/- {1e6 * transit.depth_err:.0f}"
            say(f"    transit depth {found} ppm, of {1e6 * PLANET_DEPTH:.0f} ppm planted")
    say(f"The light curves (.fits), plots (.png) and the planet host's validation summary (.pdf) are in {folder}")
    return 0
