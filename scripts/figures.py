"""Draws the manual's two figures that belong to no tutorial, from the example field's planet host."""

import tempfile
from pathlib import Path

import numpy as np

import everest_native as everest
from everest_native._plots.figure import BLUE, GREEN, ORANGE, RED, house_style, new_figure, save

IMAGES = Path(__file__).resolve().parents[1] / "docs" / "images"
DAYS = (2314.6, 2316.6)  # eight turns of the roll, and one transit


def overview(star: everest.Everest) -> None:
    figure = new_figure(9, 3.4)
    panels = figure.subplot_mosaic([["raw", "fold"], ["flux", "fold"]], width_ratios=(1.7, 1))
    for name, flux, words in (("raw", star.fraw, "Raw"), ("flux", star.flux, "De-trended")):
        cdpp, shown = star.cdppr if name == "raw" else star.cdpp, flux[star.good]
        panels[name].plot(star.time[star.good], shown / np.median(shown), "k.", markersize=0.8)
        panels[name].set(title=f"{words}: CDPP {cdpp:.0f} ppm", ylabel="Relative flux")
    panels["raw"].tick_params(labelbottom=False)
    panels["flux"].set_xlabel("Time (BJD − 2454833)")
    star.plot_folded(ax=panels["fold"])
    save(figure, IMAGES / "overview.png")


def roll(star: everest.Everest) -> None:
    rows = star.good & (star.time > DAYS[0]) & (star.time < DAYS[1])
    photometry, time = star._record.photometry, star.time[rows]
    fractions = photometry.pixels[rows] / star.fraw[rows, None]
    centroids = fractions @ photometry.places
    centroids -= centroids.mean(axis=0)
    figure = new_figure(7, 6.2)
    place, raw, shares, clean = figure.subplots(4, sharex=True)
    place.plot(time, centroids @ np.linalg.svd(centroids)[2][0], "k.-", markersize=3, linewidth=0.4)
    place.set(title="1. The star drifts over the pixels, and the thrusters bring it back", ylabel="Position (pixels)")
    level = np.median(star.flux[rows])
    raw.plot(time, 1e6 * (star.fraw[rows] / level - 1), "k.", markersize=3, label="sum of the pixels")
    raw.plot(time, 1e6 * (star.fraw - star.flux)[rows] / level, color=RED, linewidth=0.6, label="PLD's model")
    raw.set(title="2. Pixels differ in sensitivity, so the summed flux changes too", ylabel="Change (ppm)")
    raw.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, borderaxespad=0)
    for pixel, color in zip(np.argsort(fractions.std(axis=0))[-3:], (BLUE, ORANGE, GREEN), strict=True):
        shares.plot(time, 100 * fractions[:, pixel], ".-", color=color, markersize=3, linewidth=0.4)
    shares.set(title="3. Three pixels' shares of the light show the motion, but not the transit", ylabel="Share (%)")
    clean.plot(time, 1e6 * (star.flux[rows] / level - 1), "k.", markersize=3)
    clean.set(
        title="4. The flux less a model made of such shares", ylabel="Change (ppm)", xlabel="Time (BJD − 2454833)"
    )
    save(figure, IMAGES / "roll.png")


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        star = everest.detrend(everest.example_field(folder)[0])
    planet = star.search()[0]
    star.fit_transit(*planet, impact=planet.impact)
    with house_style():
        overview(star)
        roll(star)


if __name__ == "__main__":
    main()
