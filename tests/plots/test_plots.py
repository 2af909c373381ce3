"""The figures show the record's own numbers, whatever its source, and saving them harms nothing."""

import copy
import dataclasses
import gzip
import os
import subprocess
import sys
import threading

import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot
from pypdf import PdfReader

import everest_native as everest
from everest_native._api.everest import wrap
from everest_native._base.former_warnings import with_codes
from everest_native._cli import main
from everest_native._pixels.photometry import Source
from everest_native._plots.curves import draw_curves, sort_cadences
from everest_native._plots.dvs import dvs_pages
from everest_native._plots.figure import house_style, new_figure, present, save, save_pages
from everest_native._plots.stamps import outline
from everest_native._result.record import JointFit
from everest_native._sim import Star, signals, simulate

EPHEMERIS, DEPTH = (2307.5, 2.3, 0.12), 2e-3


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


@pytest.fixture
def record(fitted):
    return copy.deepcopy(fitted._record)


@pytest.fixture(scope="module")
def host(small_field):
    """A spotted star with a planet, from arrays and at first order."""
    signal = signals.product(signals.spots(6, 0.01), signals.transit(*EPHEMERIS, DEPTH))
    seen = simulate(small_field, Star(201000009, 12.0, signal))
    return everest.detrend_arrays(
        seen.time, seen.flux, seen.flux_err, quality=seen.quality, planets=[(*EPHEMERIS[:2], 0.15)], pld_order=1
    )


def pdf_text(path):
    return "\n".join(page.extract_text() for page in PdfReader(path).pages)


def page_text(pages):
    return " ".join(text.get_text().strip() for page in pages for text in page.texts)


def panels(pages, title):
    return [axes for page in pages for axes in page.axes if axes.get_title("left").startswith(title)]


def points(axes, label):
    (line,) = (line for line in axes.lines if line.get_label() == label)
    return line.get_xydata().T


def test_every_cadence_with_data_is_drawn_once_in_its_kind(record):
    record.outmask, record.transitmask = np.array([40, 41]), np.array([41, 90])
    record.badmask = np.array([7, 90])
    raw, detrended = wrap(record).plot().axes
    time = record.photometry.time
    for name, rows in {"outlier": [40], "transit": [41], "flagged": [7, 90]}.items():
        np.testing.assert_array_equal(points(detrended, name), [time[rows], record.flux[rows]])
    rest = np.setdiff1d(np.arange(len(time)), [7, 40, 41, 90, *record.nanmask])
    np.testing.assert_array_equal(points(detrended, "fitted"), [time[rest], record.flux[rest]])
    np.testing.assert_array_equal(points(raw, "fitted")[1], record.photometry.pixels[rest].sum(axis=1))


def test_limits_hold_a_clipped_eclipse_and_point_at_a_cosmic_ray(record):
    rows = np.flatnonzero(sort_cadences(record).fitted)
    eclipse, hit = rows[100:106], rows[300]
    record.flux[eclipse] *= 0.9
    record.flux[hit] *= 3
    record.outmask = np.r_[eclipse, hit]
    axes = new_figure(4, 3).subplots(2)
    draw_curves(list(axes), record)
    bottom, top = axes[1].get_ylim()
    assert bottom < record.flux[eclipse].min()
    assert top < 1.1 * np.nanmedian(record.flux)
    assert points(axes[1], "_outlier beyond")[0] == [record.photometry.time[hit]]


def test_summary_shows_the_fit(record):
    pages = dvs_pages(record)
    assert len(pages) == 1
    assert f"not masked: {record.depth_kept:.0%}" in page_text(pages)
    assert "(simulated)" in page_text(pages)
    (bars,) = panels(pages, "CDPP")
    assert [bar.get_height() for bar in bars.patches] == [record.cdppr, *record.cdpp_by_order, record.cdpp]
    (curves,) = panels(pages, "Segment 1")
    for order, lam in enumerate(record.lam[0]):
        (x,), (y,) = points(curves, f"_chosen {order + 1}")
        assert x == pytest.approx(np.log10(lam) if lam else -1)
        assert y == pytest.approx(record.validation[0, order, record.lambda_grid == lam].mean())
        assert curves.get_ylim()[0] < y < curves.get_ylim()[1]


def test_summary_shows_cbvs_saturation_and_sources_and_needs_no_validation(record):
    record.validation, record.cbv, record.cbv_num = None, np.ones((len(record.flux), 5)), 2
    record.fcor = record.flux + 1
    record.lam = np.array([[1e9, 1e7, 0]])
    record.joint = JointFit(np.array([[1e3, 1e4, 1e5]]), 1.1, False, np.zeros(0), 0.5636)
    stamp = record.photometry.stamp
    stamp.saturated, stamp.saturated_columns = True, (4,)
    stamp.nearby = (Source(1.0, 2.0, 17.3), Source(3.0, 1.0), Source(-30.0, 2.0, 9.0), Source(4, 4, 12.5, 201000001))
    pages = dvs_pages(record)
    (corrected,) = panels(pages, "Corrected with 2 CBVs")
    np.testing.assert_array_equal(points(corrected, "fitted")[1], record.fcor[sort_cadences(record).fitted])
    (first,) = panels(pages, "First cadence")
    assert points(first, "sources").T.tolist() == [[2, 1], [1, 3]]
    assert [text.get_text() for text in first.texts] == ["17.3"]
    assert points(first, "saturated").T.tolist() == [[4, row] for row in np.flatnonzero(stamp.aperture[:, 4])]
    assert "No cross-validation curves" in page_text(pages)
    assert "period of 0.5636 d" in page_text(pages)
    (chosen,) = panels(pages, "Chosen prior variances")
    assert [line.get_ydata()[0] for line in chosen.lines] == pytest.approx([9, 3, 7, 4, -1, 5])  # -1 is "off"


@pytest.mark.parametrize(("before", "after"), [([], [150, 300, 450]), ([300], [])])
def test_summary_leaves_out_the_curves_of_other_segments(field_files, tmp_path, before, after):
    star = everest.detrend(field_files[0], model="rPLD", pld_order=1, breakpoints=before, threads=1)
    star.breakpoints = after
    star.lam = np.repeat(star.lam[:1], len(after) + 1, axis=0)
    star.compute()
    text = pdf_text(star.dvs(tmp_path / "star.pdf"))
    assert f"segments: {len(after) + 1};" in text
    assert "Chosen prior variances" in text
    assert "No cross-validation curves" in text


def test_a_png_summary_holds_every_page(record, tmp_path):
    record.warnings = with_codes(["doubt"] * 30)
    pages = dvs_pages(record)
    picture = pyplot.imread(wrap(record).dvs(tmp_path / "star.png"))
    assert len(pages) == 2
    assert picture.shape[:2] == (2 * 1650, 1240)
    save(pages[1], tmp_path / "last.png")
    np.testing.assert_array_equal(picture[1650:], pyplot.imread(tmp_path / "last.png"))


def test_plot_draws_on_the_users_axes_and_keeps_what_they_hold(fitted, tmp_path):
    figure, (raw, final, alone) = pyplot.subplots(3)
    rows = sort_cadences(fitted._record).fitted
    alone.plot([2300, 2301], [5, 5])
    assert fitted.plot(ax=alone) is figure
    assert fitted.plot(tmp_path / "a.png", ax=np.array([raw, final])) is figure
    for axes, flux in ((raw, fitted.fraw), (final, fitted.flux), (alone, fitted.flux)):
        np.testing.assert_array_equal(points(axes, "fitted"), [fitted.time[rows], flux[rows]])
    assert alone.get_xlim()[0] <= 2300 < 2306 < final.get_xlim()[0]
    assert alone.get_ylim()[0] <= 5 < fitted.flux[rows].max() < alone.get_ylim()[1]
    assert pyplot.get_fignums() == [figure.number]
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


def test_fold_draws_on_the_users_axes(host):
    figure = new_figure(6, 3)
    axes = figure.subfigures(1, 2)[0].subplots()
    assert host.plot_folded(ax=axes) is figure
    np.testing.assert_array_equal(points(axes, "cadences"), points(host.plot_folded().axes[0], "cadences"))


def test_the_wrong_axes_are_refused(host):
    figure = new_figure(6, 3)
    for draw in (host.plot, host.plot_folded):
        with pytest.raises(everest.InputError, match="ax is a Figure"):
            draw(ax=figure)
        with pytest.raises(everest.InputError, match="ax holds 4 axes"):
            draw(ax=figure.subplots(2, 2))


def test_two_threads_leave_the_users_settings_as_they_were(tmp_path):
    """The second thread tries to start drawing while the first has our style on, and ends after it."""
    second_draws, first_done = threading.Event(), threading.Event()

    def draw(figure):
        second_draws.set()
        first_done.wait()

    second = threading.Thread(target=present, args=(draw, 1, 1, tmp_path / "second.png"))
    with matplotlib.rc_context({"font.size": 17}):
        with house_style():
            second.start()
            second_draws.wait(0.5)  # in vain, if it is kept waiting as it should be
        first_done.set()
        second.join()
        assert matplotlib.rcParams["font.size"] == 17
    assert second_draws.is_set()


def test_outline_of_two_pixels():
    edges = {tuple(edge) for edge in outline(np.array([[False, True, True]]))}
    level = {((x, y), (x + 1, y)) for x in (0.5, 1.5) for y in (-0.5, 0.5)}
    assert edges == level | {((x, -0.5), (x, 0.5)) for x in (0.5, 2.5)}


def test_text_stays_text_whatever_the_users_settings(record, tmp_path):
    hostile = r"$\frac{a_b$ and $x^2$ 50% \alpha"
    record.warnings = with_codes([hostile, "bell \a, \udcff and \u661f"])
    record.model = r"$\bad$"
    record.photometry.path = tmp_path / "$a_b$.fits"
    with matplotlib.rc_context({"text.usetex": True}):
        text = pdf_text(wrap(record).dvs(tmp_path / "new" / "$a_b$.pdf"))
    for expected in (hostile, r"bell \x07, \udcff and \u661f", r"by $\bad$", "$a_b$.fits"):
        assert expected in text


def test_no_warning_is_lost_off_the_page(record):
    record.warnings = with_codes([f"number {n} " + "is long " * 30 for n in range(50)])
    pages = dvs_pages(record)
    assert all(f"number {n} " in page_text(pages) for n in range(50))
    assert all(0 < text.get_position()[1] < 1 for page in pages for text in page.texts)
    assert all(0 < axes.get_position().y0 < axes.get_position().y1 < 1 for page in pages for axes in page.axes)


def test_short_cadence_summary_is_small_and_has_every_segment(record, tmp_path):
    count, segments = 110_000, 30
    rows = np.resize(np.flatnonzero(record.photometry.usable), count)
    star = record.photometry
    columns = {name: getattr(star, name)[rows] for name in ("quality", "flux_err", "bad", "missing")}
    record.photometry = dataclasses.replace(
        star, time=2306.6 + np.arange(count) / 1468, cadn=np.arange(count), pixels=star.pixels[rows, :2], **columns
    )
    record.neighbor_vectors = record.neighbor_vectors[rows, :2]
    record.guard = dataclasses.replace(record.guard, terms=np.zeros((count, 0)), images=np.zeros((0, 2)))
    record.flux = record.fcor = np.random.default_rng(0).normal(1e5, 50, count)
    record.breakpoints = np.linspace(0, count - 1, segments + 1).astype(int)[1:]
    record.lam, record.validation = (np.repeat(x[:1], segments, axis=0) for x in (record.lam, record.validation))
    pages, path = dvs_pages(record), tmp_path / "short.pdf"
    save_pages(pages, path)
    assert path.stat().st_size < 600_000
    assert len(PdfReader(path).pages) == 2
    assert [axes.get_title("left") for axes in pages[1].axes] == [f"Segment {n + 1}" for n in range(segments)]


def test_star_from_arrays_at_first_order(host):
    pages = dvs_pages(host._record)
    assert "No image of the stamp" in page_text(pages)
    assert "(order 1 blue)" in page_text(pages)
    assert len(panels(pages, "P = 2.3 d")) == 1


def test_fold_shows_the_planted_transit_without_the_spots(host):
    star = copy.deepcopy(host)
    fit = star.fit_transit(*EPHEMERIS)
    (axes,) = star.plot_folded().axes
    hours, flux = points(axes, "cadences")
    truth = signals.transit(*EPHEMERIS, DEPTH)
    smeared = np.mean([truth(EPHEMERIS[0] + hours / 24 + lag) for lag in np.linspace(-0.01, 0.01, 15)], axis=0)
    assert np.std(flux - smeared) < 2 * np.nanmedian(star.fraw_err / star.fraw)
    assert 1 - axes.lines[-1].get_ydata().min() == pytest.approx(fit.depth, rel=0.01)
    assert f"{1e6 * fit.depth:,.0f}" in axes.get_legend().get_texts()[-1].get_text()


def test_fold_takes_a_full_bjd_and_no_duration(host):
    (axes,) = host.plot_folded(EPHEMERIS[0] + 2454833, EPHEMERIS[1]).axes
    assert axes.get_xlim() == (-1.15, 1.15)
    assert "t₀ = 2307.5000" in axes.get_title("left")
    assert len(points(axes, "cadences")[0]) == host._record.photometry.usable.sum()


def test_fold_says_when_no_transit_is_in_the_data(fitted):
    (axes,) = fitted.plot_folded(2400, 300, 0.1).axes
    assert [text.get_text() for text in axes.texts] == ["No data at these times"]


@pytest.mark.parametrize(
    ("ephemeris", "message"),
    [((), "nothing to fold on"), ((2307,), "needs both"), ((2307, -2), "period is -2"), ((2307, 2, 3), "not shorter")],
)
def test_fold_refuses_a_bad_ephemeris(fitted, ephemeris, message):
    with pytest.raises(everest.InputError, match=message):
        fitted.plot_folded(*ephemeris)
    assert not pyplot.get_fignums()


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_fits_data_are_never_replaced(fitted, field_files, tmp_path, pack):
    disguised, contents = tmp_path / "star.pdf", pack(field_files[0].read_bytes()[:20_000])
    disguised.write_bytes(contents)
    for write in (fitted.dvs, fitted.plot):
        with pytest.raises(everest.InputError, match="is a FITS file"):
            write(disguised)
    assert disguised.read_bytes() == contents


def test_names_must_ask_for_a_known_format(fitted, tmp_path):
    with pytest.raises(everest.InputError, match=r"must end in \.pdf or \.png$"):
        fitted.dvs(tmp_path / "star.svg")
    with pytest.raises(everest.InputError, match=r"\.png"):
        fitted.plot(tmp_path / "star.fits")
    assert not list(tmp_path.iterdir())


def test_a_failed_drawing_leaves_the_earlier_file(tmp_path):
    path, figure = tmp_path / "figure.png", new_figure(1, 1)
    save(figure, path)
    before = path.read_bytes()
    assert before.startswith(b"\x89PNG")
    figure.text(0, 0, r"$\bad$", parse_math=True)
    with pytest.raises(ValueError, match="bad"):
        save(figure, path)
    assert path.read_bytes() == before
    assert list(tmp_path.iterdir()) == [path]


def test_command_needs_no_display_and_survives_bad_files(fitted, field_files, tmp_path):
    saved = fitted.write(tmp_path / "star_everest.fits")
    environment = {name: value for name, value in os.environ.items() if "DISPLAY" not in name}
    done = subprocess.run(
        [sys.executable, "-m", "everest_native", "plot", field_files[0], saved, saved, "-o", tmp_path / "out"],
        env=environment | {"MPLBACKEND": "TkAgg"},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 1
    assert "not yet de-trended" in done.stderr
    assert "would replace" in done.stderr
    assert len(PdfReader(tmp_path / "out" / "star_dvs.pdf").pages) == 1


def test_the_originals_file(real, tmp_path):
    assert main(["plot", str(real("211987102")), "-o", str(tmp_path)]) == 0
    (path,) = tmp_path.iterdir()
    assert len(PdfReader(path).pages) == 1
    record = everest.Everest(real("211987102"))._record
    pages = dvs_pages(record)
    for expected in ("EPIC 211987102", "de-trended 16.2 ppm", "not masked: unknown"):
        assert expected in page_text(pages)
    (survey,) = panels(pages, "Sky survey")
    assert [text.get_text() for text in survey.texts] == ["18.1"]

    # The survey image is the right way up if its star lies at the catalogue's position.
    image = survey.images[0].get_array()
    (target,) = (source for source in record.photometry.stamp.nearby if source.id == 211987102)
    centre = (np.argwhere(image > 0.7).mean(axis=0) + 0.5) / 10 - 0.5
    np.testing.assert_allclose(centre, [target.row, target.column], atol=0.3)
