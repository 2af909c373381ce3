"""The pages of an output folder, in a real browser."""

import os
import shutil
from dataclasses import replace

import numpy as np
import pytest
from astropy.io import fits
from playwright.sync_api import sync_playwright

import everest_native as everest
from everest_native._base.warnings import CodedWarning
from everest_native._campaign import pages
from everest_native._campaign.state import open_state
from everest_native._sim import Field, Star, signals, write_field

MARKUP = "<img src=x onerror=alert(1)></td></template>{{7*7}}"
VERDICTS = ("planet candidate", "eclipsing binary", "off target")


@pytest.fixture(scope="module")
def browser():
    program = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if not program:
        pytest.skip("no Chromium is installed")
    with sync_playwright() as driver:
        # No name resolves, so the browser can reach no host.
        yield driver.chromium.launch(executable_path=program, args=["--host-resolver-rules=MAP * ~NOTFOUND"])


@pytest.fixture
def tab(browser):
    page, faults = browser.new_page(viewport={"width": 1300, "height": 800}, offline=True), []
    page.on("pageerror", lambda error: faults.append(error))
    page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
    page.on("requestfailed", lambda request: faults.append(request.url))
    yield page
    page.close()
    assert faults == []


@pytest.fixture(scope="module")
def campaign(tmp_path_factory):
    folder, out = tmp_path_factory.mktemp("field"), tmp_path_factory.mktemp("out")
    stars = [
        Star(10, 11, signals.transit(1712, 2.1, 0.08, 0.004)),
        Star(9, 10, signals.spots(1.5, 0.01)),
        Star(8, 12, signals.eclipsing_binary(1712.5, 3.3, 0.12, 0.3)),
    ]
    paths = write_field(folder, Field(mission="TESS", campaign=15, cadences=700), stars)
    with fits.open(paths[2]) as hdus:
        hdus[0].header.update(TICID="", OBJECT=MARKUP)
        hdus.writeto(folder / "javascript:a #%41?<b>.fits")
    paths[2].unlink()
    (folder / "broken_tp.fits").write_text("no data")
    with pytest.warns(everest.EverestWarning):
        summary = everest.campaign(folder, out, search=True, workers=1)
    assert summary["rotation_period"].compressed().item() == pytest.approx(1.5, rel=0.05)
    return out


def column(tab, place):
    return tab.locator(f"#stars tbody td:nth-child({place + 1})").all_text_contents()


def test_a_campaigns_page_sorts_filters_and_leads_to_its_files(campaign, tab):
    tab.goto((campaign / "index.html").as_uri())
    assert column(tab, 6) == ["planet candidate", "eclipsing binary", "failed", "no signal"]
    tab.get_by_role("button", name="Magnitude").click()
    assert column(tab, 1) == ["TIC 9", "TIC 10", MARKUP, "broken_tp.fits"]
    tab.get_by_label("Verdict").select_option("eclipsing binary")
    assert column(tab, 1) == [MARKUP]
    tab.get_by_role("link", name=MARKUP).click()
    assert (tab.title(), tab.locator("h1").text_content(), tab.locator("svg").count()) == (MARKUP, MARKUP, 3)
    links = tab.eval_on_selector_all("a", "links => links.map(link => decodeURIComponent(link.pathname))")
    assert [os.path.isfile(link) for link in links] == [True] * 3
    tab.go_back()
    assert column(tab, 1) == [MARKUP]


def test_a_catalogue_of_20000_stars_is_sorted_and_filtered_whole(tab, tmp_path, monkeypatch):
    picture = {"png": "", "size": [1, 1], "x": [0, 1], "y": [0, 1], "labels": ["", ""]}
    season = pages.SeasonView("K2 campaign 5", {"pictures": {"flux": picture, "thumbnail": picture}})
    periods, stars = np.random.default_rng(0).uniform(0.3, 120, 20_000).round(5), []
    for i, period in enumerate(periods.tolist()):
        signal = {"verdict": VERDICTS[i % 3], "period": period, "snr": 10.0, "depth": 1e-3, "reasons": ""}
        warnings = [CodedWarning("crowded", "")] * (i % 5 == 0)
        stars.append(pages.StarView(f"EPIC {i}", f"{i}.html", [replace(season)], [signal], warnings))
    render, publish = pages.render, pages._publish  # the stars' own pages are not needed here
    monkeypatch.setattr(pages, "render", lambda name, **values: "" if name == "star.html" else render(name, **values))
    monkeypatch.setattr(pages, "_publish", lambda state, name, text: text and publish(state, name, text))
    with open_state(tmp_path) as state:
        pages.write(state, "Campaign 5", stars)
    tab.goto((tmp_path / "index.html").as_uri())
    for expected in (np.sort(periods), np.sort(periods)[::-1]):
        tab.get_by_role("button", name="Period").click()
        assert [*map(float, column(tab, 7))] == expected[:100].tolist()
    tab.get_by_label("Verdict").select_option("off target")
    tab.get_by_label("Warning").select_option("crowded")
    tab.locator("[name=from]").fill("9")
    tab.locator("[name=to]").fill("100")
    kept = periods[5::15][(periods[5::15] >= 9) & (periods[5::15] <= 100)]
    assert tab.locator("#count").text_content().startswith(f"{len(kept)} of 20000")
    tab.get_by_role("button", name="Show more").click()
    assert [*map(float, column(tab, 7))] == np.sort(kept)[::-1][:600].tolist()
