"""What the pages add to a campaign's time and size, and how they work in a browser. Needs playwright and Chromium.

    python bench/pages.py CAMPAIGN_OUTPUT SCREENSHOT_FOLDER

The first is the output folder of a campaign with --search. Its stars are also repeated to a catalogue of 20,000.
"""

import csv
import shutil
import sys
import tempfile
import time
import warnings
from dataclasses import replace
from pathlib import Path

from playwright.sync_api import Page, sync_playwright
from scoring import table

import everest_native as everest
from everest_native._campaign import pages
from everest_native._campaign.inputs import StarFile
from everest_native._campaign.state import FOLDER, open_state
from everest_native._model.candidates import Entry
from everest_native._pages.pictures import curve_pictures


def size(folder: Path, pattern: str) -> int:
    return sum(path.stat().st_size for path in folder.glob(pattern) if path.is_file())


def views_of(output: Path) -> tuple[list[pages.StarView], float]:
    """Also the seconds that their pictures take."""
    with (output / "summary.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["result"]]
    records = [everest.Everest(output / row["result"])._record for row in rows]
    start = time.process_time()
    for record in records:
        curve_pictures(record)
    spent = time.process_time() - start
    stars = [
        StarFile(row["file"], row["result"], Entry(output, record.photometry.target, True), None, fitted=True)
        for row, record in zip(rows, records, strict=True)
    ]
    with open_state(output) as state:
        listed = [{"file": star.file} | each for star in stars for each in state.receipt(star.result).candidates]
        return list(pages.star_views(state, stars, listed)), spent


def browse(tab: Page, index: Path, picture: Path) -> list[str]:
    steps = (
        lambda: tab.goto(index.as_uri()),
        lambda: tab.get_by_role("button", name="Period").click(),
        lambda: tab.get_by_label("Verdict").select_option("eclipsing binary"),
        lambda: tab.locator("#stars tbody a").first.click(),
    )
    seconds = []
    for number, step in enumerate(steps):
        start = time.perf_counter()
        step()
        tab.wait_for_load_state()
        seconds.append(f"{time.perf_counter() - start:.2f}")
        tab.screenshot(path=f"{picture}-{number}.png", full_page=number == 3)
    return seconds


def main(output: Path, screenshots: Path) -> None:
    views, drawing = views_of(output)
    curves, written = size(output, "*_everest.fits"), size(output, "pages/*") + size(output, "index.html")
    print(f"Over the light curves' size: the pages {written / curves:.1%}", end=", ")
    print(f"and the receipts {size(output, f'{FOLDER}/stars/*') / curves:.1%}.")
    table.heading("Seconds", "Stars", "Pictures and pages, a star", "index.html, MB", "Open", "Sort", "Filter", "Link")
    many = [replace(views[i % len(views)], name=f"Star {i}", page=f"{i}.html") for i in range(20_000)]
    with sync_playwright() as driver:
        browser = driver.chromium.launch(
            executable_path=shutil.which("chromium"), args=["--host-resolver-rules=MAP * ~NOTFOUND"]
        )
        for stars in (views, many):
            with tempfile.TemporaryDirectory() as folder, open_state(Path(folder)) as state:
                start = time.process_time()
                pages.write(state, output.name, stars)
                each = (time.process_time() - start) / len(stars) + drawing / len(views)
                tab = browser.new_page(viewport={"width": 1300, "height": 800}, offline=True)
                seconds = browse(tab, Path(folder, "index.html"), screenshots / str(len(stars)))
                table.row(len(stars), f"{each:.4f}", f"{size(Path(folder), 'index.html') / 1e6:.1f}", *seconds)


if __name__ == "__main__":
    warnings.simplefilter("ignore", everest.EverestWarning)
    main(*(Path(each).absolute() for each in sys.argv[1:])) if len(sys.argv) == 3 else sys.exit(__doc__)
