"""Light curves without pixels: from files, tables and arrays, and through every later step."""

import pickle

import lightkurve
import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from astropy.time import Time

import everest_native as everest
from everest_native._sim import signals

PLANET, DEPTH = (1402.3, 3.1, 0.1), 0.004
TIME = np.round(1400 + np.arange(1000) / 48, 6)
FLUX = np.round(signals.transit(*PLANET, DEPTH)(TIME) + np.random.default_rng(0).normal(0, 4e-4, len(TIME)), 6)
ERROR = np.full(len(TIME), 4e-4)
quiet = pytest.mark.filterwarnings("ignore::everest_native.EverestWarning")


def text(header, separator=",", columns=(TIME, FLUX, ERROR)):
    return header + "".join(separator.join(f"{cell:.6f}" for cell in row) + "\n" for row in zip(*columns, strict=True))


@pytest.mark.parametrize(
    "content",
    [
        text("BTJD,flux,flux_err\n"),
        text("My star\n\nTime (BJD - 2457000);Flux;Flux error\n", ";").replace(".", ",").replace("\n", "\r\n"),
        text("# made by hand\n# btjd pdcsap_flux pdcsap_flux_err\n", " "),
        text("time\tnorm_flux\terr\nBTJD\t\t\n", "\t") + "\n\n",
        text("", ",", (TIME + 2457000, FLUX, ERROR)),
        text("sigma,BJD-2450000,flux\n", ",", (ERROR, TIME + 7000, FLUX)),
        text("BTJD,flux [ppm],flux_err [ppm]\n", ",", (TIME, 1e6 * (FLUX - 1), 1e6 * ERROR)),
    ],
    ids=range(7),
)
def test_a_table_as_users_save_it_gives_the_same_light_curve(tmp_path, content):
    (tmp_path / "star.csv").write_bytes(content.encode("utf-8-sig"))
    star = everest.from_light_curve(tmp_path / "star.csv", mission="TESS")
    np.testing.assert_allclose([star.time, star.flux, star.flux_err], [TIME, FLUX, ERROR], atol=1e-8)


def test_objects_give_the_same_light_curve():
    curve = lightkurve.LightCurve(time=Time(TIME, format="btjd"), flux=FLUX, flux_err=ERROR)
    columns = {"BTJD": TIME, "flux": FLUX}
    for source in (
        curve,
        columns,
        Table(columns),
        Table(columns).to_pandas(),
        (curve.time, FLUX),
        Table(columns).as_array(),
    ):
        star = everest.from_light_curve(source)
        np.testing.assert_array_equal([star.time, star.flux], [TIME, FLUX])
        assert (star.name, star.warnings) == ("TESS target", [])


@pytest.mark.parametrize(
    ("source", "options", "words"),
    [
        ({"BTJD": TIME, "Tmag": FLUX + 11}, {}, "'Tmag' holds magnitudes"),
        ((TIME + 2457000, FLUX + 11), {}, "looks like magnitudes"),
        ((TIME + 2457000, FLUX - 1), {}, "add 1"),
        ({"phase": TIME % 1, "flux": FLUX}, {}, "folded"),
        (lightkurve.LightCurve(time=TIME, flux=FLUX).fold(3.1), {}, "folded"),
        ({"BTJD": TIME.round(1), "flux": FLUX}, {}, "lost their last digits"),
        ({"x": TIME, "flux": FLUX}, {}, "no column is named time"),
        ({"BTJD": TIME, "flux": FLUX}, {"column": "sap"}, "the columns are 'BTJD', 'flux'"),
        ({"BKJD": TIME, "flux": FLUX}, {"mission": "TESS"}, "when TESS did not observe"),
        ((TIME, FLUX), {"time_offset": 7000}, "no Julian dates"),
        ((TIME, FLUX[:-1]), {}, "one value for each"),
        ((TIME, FLUX), {"crowding": 2}, "crowding is 2"),
        (3, {}, "must be one light curve"),
    ],
)
def test_what_cannot_be_used_is_refused_with_its_cause(source, options, words):
    with pytest.raises(everest.InputError, match=words):
        everest.from_light_curve(source, **options)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (text("BTJD,flux,flux_err\n")[:-14], "may be cut off"),
        (text("BTJD,flux,flux\n"), "two columns are named"),
        (text("", " ", (TIME, FLUX, ERROR, ERROR)), "4 columns and no header"),
        (text("BTJD,flux,flux_err\n").replace(".", ","), "6 cells"),
        ("Notes on this star\n", "holds no table"),
    ],
    ids=range(5),
)
def test_a_damaged_table_is_refused(tmp_path, content, words):
    (tmp_path / "star.csv").write_text(content)
    with pytest.raises(everest.InputError, match=words):
        everest.from_light_curve(tmp_path / "star.csv")


@quiet
def test_a_time_system_in_doubt_is_named_and_no_bjd_is_made_up():
    assert [each.code for each in everest.from_light_curve({"HJD": TIME + 2457000, "f": FLUX}).warnings] == [
        "time_not_barycentric"
    ]
    star = everest.from_light_curve((TIME, FLUX))
    assert [each.code for each in star.warnings] == ["time_system_unknown"]
    assert star.search()[0].t0_bjd is None
    assert everest.search({"BJD": TIME + 2457000, "flux": FLUX})[0].t0_bjd == pytest.approx(2458408.5, abs=0.01)
    with pytest.raises(everest.InputError, match="system of the times"):
        star.mask_planet(2458402.3, 3.1, 0.1)
    with pytest.raises(everest.InputError, match="unknown date"):
        everest.stitch([star, {"BTJD": TIME + 30, "flux": FLUX}])


def test_flags_of_an_unknown_mission_cost_their_rows_with_a_warning():
    table = {"BJD": TIME + 2457000, "flux": FLUX, "quality": 2048 * (np.arange(len(TIME)) % 5 == 0)}
    with pytest.warns(everest.EverestWarning, match="20% of the rows"):
        assert everest.from_light_curve(table).good.sum() == 800
    assert everest.from_light_curve(table, mission="TESS").good.all()


def test_every_later_step_takes_a_light_curve(tmp_path):
    star = everest.from_light_curve((TIME, FLUX, ERROR), mission="TESS", crowding=0.5)
    (signal,) = found = star.search()
    assert (signal.verdict, signal.undiluted_depth) == ("planet candidate", pytest.approx(2 * DEPTH, rel=0.06))
    assert [signal.tests[name].passed for name in ("image", "position", "neighbors")] == [None] * 3
    assert star.fit_transit(*PLANET).depth == pytest.approx(DEPTH, rel=0.05)
    np.testing.assert_array_equal(star.flux, FLUX)
    box = np.abs((everest.likelihood(star).time - PLANET[0] + 1) % PLANET[1] - 1) < 0.03
    assert everest.likelihood(star).fit(-1.0 * box).coefficients[0] == pytest.approx(2 * DEPTH, rel=0.15)
    fit = everest.fit_planets(star, found)
    assert fit.to_table()["depth"][0] == pytest.approx(2 * DEPTH, rel=0.15)
    for again in (everest.Everest(star.write(tmp_path / "star.fits")), pickle.loads(pickle.dumps(star))):
        assert again.search()[0].snr == pytest.approx(star.search()[0].snr)
        assert (again.crowding, again.to_table()["flux"].unit) == (0.5, None)
    for call in (lambda: star.locate(*PLANET), star.dvs, lambda: everest.detrend(tmp_path / "star.fits")):
        with pytest.raises(everest.InputError, match="came without pixels"):
            call()
    assert ["<svg" in star._repr_html_(), "<svg" in found._repr_html_(), "Radius ratio" in fit._repr_html_()] == [
        True
    ] * 3
    assert [each.report()._repr_png_()[:4] for each in (found, fit)] == [b"\x89PNG"] * 2
    assert star.plot(tmp_path / "star.png").axes[0].get_ylabel() == "Flux"


@quiet
def test_a_stitched_curve_is_searched_as_its_seasons_are():
    time = 2200 + np.arange(2500) / 144
    flux = 3e4 * (signals.transit(*PLANET, DEPTH)(time) + np.random.default_rng(1).normal(0, 2e-3, len(time)))
    seasons = [{"BTJD": TIME, "flux": FLUX}, {"BTJD": time, "flux": flux}]
    whole = {name: np.concatenate([each[name] for each in seasons]) for name in seasons[0]}
    assert everest.search(whole)[0].snr == pytest.approx(everest.search(seasons)[0].snr, rel=0.01)
    assert everest.from_light_curve(whole).fit_transit(*PLANET).depth == pytest.approx(DEPTH, rel=0.05)
    assert sorted(set(np.round(1440 * everest.stitch(whole)["exposure"]))) == [10, 30]


def test_only_flux_that_is_not_yet_corrected_for_crowding_is_corrected(data, tmp_path):
    with fits.open(sorted(data.glob("curves/kplr*"))[3]) as hdus:
        hdus[1].header["CROWDSAP"] = 0.8
        hdus.writeto(path := tmp_path / "star_llc.fits")
    sources = [
        (path, None),
        (path, "sap_flux"),
        (lightkurve.read(path), None),
        (lightkurve.read(path, flux_column="sap_flux"), None),
    ]
    stars = [everest.from_light_curve(source, column=column) for source, column in sources]
    assert [(star.name, star.crowding) for star in stars] == [("KIC 6922244", 1), ("KIC 6922244", 0.8)] * 2
    np.testing.assert_array_equal(stars[0].flux[stars[0].good], stars[2].flux[stars[2].good])


def test_the_pipelines_files_give_their_own_columns(data):
    columns = {"curves/hlsp_tglc*s0007*": "aperture_flux", "k2sff/*": "FCOR", "curves/tic*": "PDCSAP_FLUX"}
    for pattern, column in columns.items():
        (path,) = data.glob(pattern)
        star = everest.from_light_curve(path)
        np.testing.assert_array_equal(star.flux[star.good], fits.getdata(path, 1)[column][star.good])
    k2sc, mission = (everest.rotation(next(data.glob(pattern))) for pattern in ("k2sc/*", "odd/*c04_llc.fits"))
    assert (k2sc.period, k2sc.amplitude) == pytest.approx((mission.period, mission.amplitude), rel=0.02)


def test_qlp_is_deblended_and_its_own_flags_count(tmp_path):
    flags = np.where(np.arange(len(TIME)) < 50, 4096, 0)
    table = fits.table_to_hdu(Table({"TIME": TIME, "SAP_FLUX": FLUX, "KSPSAP_FLUX": 0 * FLUX + 1, "QUALITY": flags}))
    table.header["BJDREFI"] = 2457000
    primary = fits.PrimaryHDU(header=fits.Header({"ORIGIN": "MIT/QLP", "TELESCOP": "TESS", "TICID": 5, "SECTOR": 3}))
    fits.HDUList([primary, table]).writeto(tmp_path / "qlp.fits")
    star = everest.from_light_curve(tmp_path / "qlp.fits")
    assert (star.name, star.crowding, star.good.sum(), star.flux.min()) == ("TIC 5", 1, 950, FLUX.min())


def test_our_own_tables_and_curves_keep_their_good_rows_and_crowding(fitted, tmp_path):
    for source in (fitted.write(tmp_path / "star.ecsv"), fitted.to_lightkurve(good=True)):
        star = everest.from_light_curve(source, mission="K2")
        np.testing.assert_allclose(star.flux[star.good], fitted.flux[fitted.good])
        assert (star.name, star.crowding) == (fitted.name, pytest.approx(fitted.crowding))
    assert fitted.dvs()._repr_png_()[:4] == b"\x89PNG"
