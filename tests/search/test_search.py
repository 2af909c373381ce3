"""The search and its vetting, on planted signals."""

import copy
import pickle

import numpy as np
import pytest
from astropy.table import Table
from pypdf import PdfReader

import everest_native as everest
from everest_native._cli import main
from everest_native._sim import Field, Star, signals, simulate, write_field

pytestmark = pytest.mark.filterwarnings(
    "ignore:.*(deep transits|is crowded|is blended|errors are all zero):everest_native.EverestWarning"
)

FIELD = Field(seed=5, cadences=1200)
T0, PERIOD, DURATION, DEPTH = 2307.9, 3.37, 0.11, 6e-4
TRANSIT = signals.transit(T0, PERIOD, DURATION, DEPTH)


@pytest.fixture(scope="module")
def host(observe):
    return observe(signals.product(TRANSIT, signals.spots(7, 0.003)))


@pytest.fixture(scope="module")
def found(host):
    return host.search()


def is_planted(c, t0=T0, period=PERIOD):
    lag = (c.t0 - t0 + period / 2) % period - period / 2
    return abs(c.period - period) < 4 * c.period_err and abs(lag) < 4 * c.t0_err + 1e-3


def test_a_planet_is_measured_within_its_errors(found):
    (planet,) = found
    assert is_planted(planet)
    assert planet.depth == pytest.approx(DEPTH, abs=3 * planet.depth_err)
    assert planet.duration == pytest.approx(DURATION, abs=4 * planet.duration_err)
    assert (planet.verdict, planet.false_alarm < 1e-6) == ("planet candidate", True)


def test_a_candidate_is_ready_for_fit_transit_and_masking_hides_nothing(host, found):
    star = copy.deepcopy(host)
    fitted = star.fit_transit(*found[0], impact=found[0].impact)
    assert fitted.depth == pytest.approx(found[0].depth, abs=2 * fitted.depth_err)
    star.mask_planet(*found[0])
    star.compute()
    (again,) = star.search()
    assert is_planted(again)


@pytest.mark.parametrize("periods", [(0.3, 2.0), (4.0, 12.0)])
def test_a_planet_outside_the_range_leaves_no_alias_in_it(host, periods):
    with pytest.warns(everest.EverestWarning, match=r"outside the range .* at 3\.3[67]"):
        assert list(host.search(*periods)) == []


def test_a_planet_outside_the_range_hides_none_in_it(observe):
    star = observe(signals.product(TRANSIT, signals.transit(2308.4, 7.9, 0.15, 5e-3)))
    with pytest.warns(everest.EverestWarning, match=r"outside the range .* at 7\.(89|90)"):
        (planet,) = star.search(1, 5)
    assert is_planted(planet)


def test_threads_files_and_pickles_change_nothing(host, found, tmp_path):
    before = host.flux
    for same in (host.search(threads=3), everest.Everest(host.write(tmp_path / "a.fits")).search()):
        assert list(same) == list(found)
    assert list(pickle.loads(pickle.dumps(found))) == list(found)
    np.testing.assert_array_equal(host.flux, before)


@pytest.mark.parametrize("model", ["rPLD", "jPLD"])
def test_two_planets_are_found_whatever_the_model(observe, model):
    star = observe(signals.product(TRANSIT, signals.transit(2307.2, 0.83, 0.06, 2.5e-4)), model=model)
    found = star.search(false_alarm=1e-3)  # this star's noise has a peak at 0.007
    outer, inner = sorted(found, key=lambda c: -c.period)
    assert is_planted(outer)
    assert is_planted(inner, 2307.2, 0.83)
    assert {outer.verdict, inner.verdict} == {"planet candidate"}


@pytest.mark.filterwarnings("ignore:.*no signal accounts for")  # one of them falls in two cadences
def test_single_bad_cadences_give_no_planet(observe):
    def glitches(time):
        return 1 - 0.01 * (np.abs(time[:, None] - [2309.1, 2315.1, 2321.1, 2326.7]).min(axis=1) < 0.003)

    assert not [c for c in observe(glitches).search() if c.verdict != "artefact"]


def test_a_lone_transit_is_a_single_event(observe):
    (event,) = observe(signals.transit(2317.3, 300, 0.3, 1e-3)).search()
    assert (event.verdict, event.period, event.transits) == ("single event", None, 1)
    assert event.t0 == pytest.approx(2317.3, abs=0.02)


def test_the_periodogram_peaks_at_the_snr_however_loud(observe):
    found = observe(signals.product(TRANSIT, signals.transit(2308.4, 5.9, 0.15, 0.01))).search()
    for number, signal in enumerate(found):
        period, snr = found.periodogram(number).columns.values()
        top = snr.argmax()
        assert (period[top], snr[top]) == (pytest.approx(signal.period, rel=0.003), pytest.approx(signal.snr, rel=0.1))
        assert snr[np.abs(period / signal.period - 0.5) < 0.002].max() == pytest.approx(signal.snr / 2**0.5, rel=0.2)
    assert (len(found), found.periodogram(2)["snr"].max() < 7) == (2, True)
    with pytest.raises(everest.InputError, match="signal is 3"):
        found.periodogram(3)


def test_seasons_years_apart_share_one_period(tmp_path):
    weak = signals.transit(T0, PERIOD, DURATION, 4e-4)
    seen = [simulate(Field(seed=5, cadences=900, campaign=c), Star(201000001, 12.5, weak)) for c in (5, 16)]
    stars = [everest.detrend(each.write(tmp_path), model="rPLD") for each in seen]
    assert stars[1].time[0] - stars[0].time[-1] > 800
    (alone,), (joint,) = stars[0].search(), everest.search(stars[::-1], threads=1)
    assert list(everest.search(stars, threads=3)) == [joint]
    assert joint.snr > 1.2 * alone.snr
    assert joint.period_err < alone.period_err / 10
    cycles = (stars[1].time[0] - stars[0].time[0]) / PERIOD  # their number across the gap is all that may be wrong
    assert abs((joint.period / PERIOD - 1) * cycles) < 1.1
    assert len(PdfReader(everest.search(stars).report(tmp_path / "both.pdf")).pages) == 1


def test_short_cadence_is_searched(tmp_path):
    field = Field(seed=5, cadences=8000, short_cadence=True)
    (path,) = write_field(tmp_path, field, [Star(201000001, 11.5, signals.transit(2307.0, 0.9, 0.05, 4e-4))])
    (planet,) = everest.detrend(path, model="rPLD", pld_order=2).search()
    assert is_planted(planet, 2307.0, 0.9)
    assert planet.depth == pytest.approx(4e-4, abs=3 * planet.depth_err)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"min_period": -1}, "min_period is -1"),
        ({"min_period": 5, "max_period": 2}, "range of periods is empty"),
        ({"max_period": "long"}, "max_period"),
        ({"min_period": 40}, "too few data"),
        ({"min_period": 1e-7}, "limit of 50 million"),
        ({"min_period": 0.05}, "limit for this cadence"),
        ({"false_alarm": 0}, "false_alarm is 0"),
    ],
)
def test_bad_options_are_named(host, options, message):
    with pytest.raises(everest.InputError, match=message):
        host.search(**options)


def test_other_stars_and_too_few_data_are_refused(host, field_files):
    with pytest.raises(everest.InputError, match="same star|different stars|not the same"):
        everest.search([host, everest.detrend(field_files[1], model="rPLD", pld_order=1)])
    with pytest.warns(everest.EverestWarning, match="only 70 cadences"):
        brief = everest.detrend_arrays(
            np.arange(70) / 48, np.random.default_rng(0).normal(1e4, 1, (70, 3)), pld_order=1
        )
    with pytest.raises(everest.InputError, match="too few"):
        brief.search()


def test_the_table_and_the_report_hold_the_candidate(found, fitted, tmp_path):
    (row,) = found.to_table()
    assert (row["period"], row["verdict"]) == (found[0].period, "planet candidate")
    (page,) = PdfReader(found.report(tmp_path / "report.pdf")).pages
    for words in (f"{found[0].period:.6f}", "Periodogram", "Odd and even", "secondary", "Difference image", "target"):
        assert words in page.extract_text()
    nothing = fitted.search()
    assert not len(nothing.to_table())
    assert "no signal" in PdfReader(nothing.report(tmp_path / "none.pdf")).pages[0].extract_text()


def test_the_command_writes_a_table_and_a_report_and_survives_a_bad_file(host, found, tmp_path, capsys):
    saved = host.write(tmp_path / "star_everest.fits")
    assert main(["search", str(tmp_path / "absent.fits"), str(saved), "-o", str(tmp_path / "out")]) == 1
    assert "planet candidate" in capsys.readouterr().out
    assert {path.name for path in (tmp_path / "out").iterdir()} == {"star_candidates.csv", "star_candidates.pdf"}
    assert Table.read(tmp_path / "out" / "star_candidates.csv")["period"][0] == found[0].period
    (tmp_path / "hosts.csv").write_text("EPIC,radius\n201000001,2.0\n")
    assert main(["search", str(saved), "--hosts", str(tmp_path / "hosts.csv"), "-o", str(tmp_path / "out")]) == 0
    radius = Table.read(tmp_path / "out" / "star_candidates.csv")["radius"][0]
    assert radius == pytest.approx(2 * 109.08 * (DEPTH / 1.2) ** 0.5, rel=0.06)
    assert main(["search", str(saved), "--model", "jPLD", "-o", str(tmp_path / "out")]) == 1
    assert "--model would do nothing" in capsys.readouterr().err


def test_inject_maps_the_completeness(field_files, tmp_path):
    runs = everest.inject(field_files[0], depths=[1e-5, 2e-3], period=[1.3, 3.3], search=True, neighbors=field_files)
    cells = runs.completeness()
    assert [tuple(cell) for cell in cells["period", "depth", "passed"]] == [
        (1.3, 1e-5, 0), (1.3, 2e-3, 1), (3.3, 1e-5, 0), (3.3, 2e-3, 1),
    ]  # fmt: skip
    assert runs.plot_completeness(tmp_path / "map.png").axes[0].images[0].get_array().tolist() == [[0, 0], [100, 100]]
    assert len(runs.plot(tmp_path / "kept.png").axes) == len(runs.summary()) == 2


@pytest.mark.parametrize("period", [0.73, 41.3])
def test_the_coarse_fold_of_a_long_light_curve_finds_a_weak_planet_whole(period):
    time = 130 + np.arange(0, 200, 0.0204336)
    shape = 1e3 * (1 - signals.transit(131.7, period, 0.06 * period ** (1 / 3), 1e-3)(time))
    flux = np.random.default_rng(1).normal(1, 2e-4, len(time)) - 9 * 2e-4 * shape / np.linalg.norm(shape)
    star = everest.from_light_curve((time, flux), mission="Kepler", crowding=1)
    (found,) = star.search()
    true = star.fit_transit(131.7, period, 0.06 * period ** (1 / 3))
    assert found.period == pytest.approx(period, abs=4 * found.period_err)
    assert found.snr > 0.93 * true.depth / true.depth_err
