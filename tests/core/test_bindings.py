"""The compiled core through its bindings, at every vector level that this CPU has."""

import os
import signal
import subprocess
import sys
import threading
from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import multivariate_normal

from everest_native._base import native
from everest_native._base.native import core

from support import reference

each_level = pytest.mark.parametrize("built", native.available_levels(), indirect=True)
KERNEL = (3.0, 200.0, 4.0)


@pytest.fixture(scope="module")
def built(request):
    return native.load(request.param)


def arrays(count, **options):
    return dict(zip(("time", "pixels", "flux_err", "neighbors"), reference.toy(count, **options), strict=True))


def hyperparameters(breakpoints, lam):
    flat = np.ravel(lam).tolist()
    return {"breakpoints": breakpoints, "pld_order": len(lam[0]), "lam": flat, "kernel": KERNEL, "blend_joins": False}


@each_level
@given(
    count=st.integers(150, 420),
    pixels=st.integers(1, 7),
    others=st.sampled_from([0, 3, 40]),
    order=st.integers(1, 3),
    cuts=st.lists(st.floats(0.15, 0.85), max_size=3),
    gap=st.sampled_from([0, 0.5, 30]),
    share_masked=st.floats(0, 0.4),
    seed=st.integers(0, 999),
)
def test_compute_equals_dense_algebra(built, count, pixels, others, order, cuts, gap, share_masked, seed):
    rng = np.random.default_rng(seed)
    star = arrays(count, pixels=pixels, others=others, seed=seed)
    star["time"][rng.integers(count) :] += gap
    star["flux_err"] *= rng.uniform(0.7, 1.5, count)
    star["flags"] = (rng.choice([1, 4, 8], count) * (rng.random(count) < share_masked)).astype(np.uint8)
    star["pixels"][rng.integers(count, size=4), 0] = np.nan
    breakpoints = sorted({int(cut * count) for cut in cuts} | {count - 1})
    lam = 10 ** rng.uniform(3, 10.5, (len(breakpoints), order)) * (rng.random((len(breakpoints), order)) < 0.9)

    result = built.compute(star, hyperparameters(breakpoints, lam))
    fitted = (star["flags"] == 0) & np.isfinite(star["pixels"]).all(axis=1)
    expected = reference.flux(
        *(star[k] for k in ("time", "pixels", "flux_err", "neighbors")), fitted, breakpoints, lam, KERNEL
    )
    np.testing.assert_array_equal(np.isnan(result["flux"]), np.isnan(expected))
    assert reference.ppm(result["flux"], expected) < 0.05


@each_level
def test_likelihood_and_cdpp_equal_scipy(built):
    rng = np.random.default_rng(0)
    time, error, y = np.sort(rng.uniform(0, 30, 200)), rng.uniform(5, 9, 200), 30 * rng.normal(size=200)
    covariance = reference.matern(time, np.hypot(error, KERNEL[0]), *KERNEL[1:])
    assert built.log_likelihood(time, y, error, KERNEL) == pytest.approx(multivariate_normal(cov=covariance).logpdf(y))
    flux = 1e4 + rng.standard_t(3, 3000) + 40 * np.sin(np.arange(3000) / 200)
    assert built.cdpp(flux) == pytest.approx(reference.cdpp(flux), rel=1e-9)
    assert built.cdpp(flux, 30) == pytest.approx(reference.cdpp(flux.reshape(-1, 30).mean(axis=1)), rel=1e-9)


@each_level
@pytest.mark.parametrize("method", ["grid", "powell", "joint"])
def test_neither_threads_nor_pixel_order_change_the_result(built, method):
    star = arrays(500, pixels=8, others=12)
    first = built.detrend(star, method, breakpoints=[250])
    assert first["cdpp"] < 1.2 * 100 / np.sqrt(13) < first["cdpp_raw"] / 4
    rng = np.random.default_rng(1)
    for name in ("pixels", "neighbors"):
        star[name] = np.ascontiguousarray(rng.permutation(star[name], axis=1))
    for threads in (1, 2, 5):
        again = built.detrend(star, method, breakpoints=[250], threads=threads)
        np.testing.assert_array_equal(again["flux"], first["flux"])


def compute_counting(star, stored):
    """The flux, and for how many segments the cache had the factor."""
    before = core.factors_reused()
    return core.compute(star, stored)["flux"], core.factors_reused() - before


def dense_flux(star, stored):
    lam, fitted = np.reshape(stored["lam"], (-1, stored["pld_order"])), star["flags"] == 0
    inputs = (star[k] for k in ("time", "pixels", "flux_err", "neighbors"))
    return reference.flux(*inputs, fitted, stored["breakpoints"], lam, stored["kernel"])


def test_masking_a_planet_reuses_the_factors_that_detrend_left():
    star = arrays(500)
    result = core.detrend(star, breakpoints=[250])
    stored = hyperparameters(result["breakpoints"], result["lam"].reshape(2, 3)) | {"kernel": (0.0, 200.0, 4.0)}
    star["flags"] = result["flags"]
    for first in (40, 330):  # the second time, they are those that compute put back
        star["flags"][first : first + 8] |= 8
        flux, reused = compute_counting(star, stored)
        assert reused == 2
        assert reference.ppm(flux, dense_flux(star, stored)) < 0.05


@pytest.mark.parametrize("changed", ["pixels", "neighbors", "lam"])
def test_a_factor_is_not_reused_once_its_segment_has_changed(changed):
    star = arrays(500) | {"flags": np.zeros(500, np.uint8)}
    stored = hyperparameters([250, 499], [[1e9, 1e8], [1e9, 1e8]])
    before, _ = compute_counting(star, stored)
    if changed == "lam":
        stored["lam"][2:] = [1e4, 0]
    else:  # beyond the first segment's padding, and with each column's sum as it was
        star[changed][400:] = star[changed][400:][::-1].copy()
    flux, reused = compute_counting(star, stored)
    assert reused == 1
    assert reference.ppm(flux, dense_flux(star, stored)) < 0.05 < 1 < reference.ppm(flux, before)


def test_the_gp_fit_recovers_a_planted_process():
    star = arrays(1500)
    truth = np.linalg.cholesky(reference.matern(star["time"], np.full(1500, 15.0), 100, 1.5))
    star["pixels"] *= 1 + (truth @ np.random.default_rng(3).normal(size=1500))[:, None] / 1e5
    white, amplitude, timescale = core.detrend(star)["kernel"]
    assert white == pytest.approx(15, rel=0.15)
    assert amplitude == pytest.approx(100, rel=0.35)  # 20 timescales of data give it to about 15 %
    assert timescale == pytest.approx(1.5, rel=0.35)


@pytest.mark.parametrize("unit", [1e-5, 1e5])
def test_lambda_follows_the_units_of_flux(unit):
    result = core.detrend(arrays(400, level=1e5 * unit, noise=10 * unit))
    assert result["cdpp"] < 1.2 * 100 / np.sqrt(13)


def test_the_sweep_never_tries_a_lambda_that_rounding_would_spoil():
    star = arrays(300, others=0)
    result = core.detrend(star, pld_order=1)
    tried = result["lambda_grid"][np.isfinite(result["validation"].reshape(-1, 3)[:, 0])]
    diagonal = np.median(np.sum((star["pixels"] / star["pixels"].sum(axis=1)[:, None]) ** 2, axis=1))
    rounding = np.finfo(float).eps * tried.max() * diagonal / 10**2
    assert 1e-6 / np.sqrt(10) < rounding <= 1e-6


@given(count=st.integers(300, 9000), gaps=st.lists(st.tuples(st.floats(0, 1), st.integers(1, 900)), max_size=3))
@settings(max_examples=12)
def test_automatic_segments_cover_every_row_and_hold_enough_data(count, gaps):
    star = arrays(count, pixels=3, others=0)
    star["flags"] = np.zeros(count, np.uint8)
    for place, size in gaps:
        star["flags"][int(place * count) :][: min(size, count // 5)] = 1
    result = core.detrend(star, pld_order=1)
    ends = np.array(result["breakpoints"]) + 1
    usable = np.diff(np.r_[0, np.cumsum(star["flags"] == 0)[ends - 1]])
    assert ends[-1] == count
    assert 100 <= usable.min() <= usable.max() < 3000
    assert np.isfinite(result["flux"]).all()


ODD = st.sampled_from([0.0, -1.0, 1e-300, 1e29, 1e300, np.inf, -np.inf, np.nan])


@given(
    count=st.sampled_from([0, 1, 30, 60, 60, 140]),
    name=st.sampled_from(["time", "pixels", "flux_err", "neighbors", "transit_shapes", "stellar_basis"]),
    rows=st.slices(140),
    odd=ODD,
    method=st.sampled_from(["grid", "powell", "joint"]),
    breakpoints=st.lists(st.integers(0, 150), max_size=3),
    lam=st.one_of(ODD, st.floats(0, 1e20)),
    kernel=st.tuples(st.just(0.0), st.one_of(ODD, st.just(50.0)), st.one_of(ODD, st.just(3.0))),
)
@settings(max_examples=250)
def try_odd_values(answered, count, name, rows, odd, method, breakpoints, lam, kernel):
    """Counts in `answered`, by function, the results for arrays that really hold the odd value."""
    star = arrays(count)
    if name in ("transit_shapes", "stellar_basis"):
        star[name] = (np.arange(count)[:, None] % 17 < 2) * 1.0
        star["stellar_groups"] = np.zeros(int(name == "stellar_basis"), np.uint8)
    star[name][rows] = odd
    stored = hyperparameters([], [[lam, 1e6]]) | {"kernel": kernel}
    calls = {
        core.detrend: (star, method, 3, breakpoints),
        core.compute: (star, stored),
        core.cdpp: (star["pixels"][:, 0].copy(), 1 + len(breakpoints)),
        core.log_likelihood: (star["time"], star["pixels"][:, 0].copy(), star["flux_err"], kernel),
    }
    for function, arguments in calls.items():
        try:
            result = function(*arguments)
        except ValueError:
            continue
        if isinstance(result, dict):
            np.testing.assert_array_equal(np.isfinite(result["flux"]), result["flags"] & 2 == 0)
            result = [result["cdpp"], result["cdpp_raw"], *result["transit_depth"], *result["lam"]]
        assert np.isfinite(result).all()
        answered[function.__name__] += star[name][rows].size > 0


def test_no_values_crash_or_give_a_silent_nan():
    answered = Counter()
    try_odd_values(answered)
    assert set(+answered) == {"detrend", "compute", "cdpp", "log_likelihood"}  # refusing all is no way to pass


@given(name=st.sampled_from(["pixels", "flux_err"]), row=st.integers(0, 139), odd=ODD)
def test_one_odd_cadence_is_never_a_reason_to_refuse_a_star(name, row, odd):
    star, others = arrays(140), np.arange(140) != row
    star[name][row] = odd
    for result in (core.detrend(star), core.compute(star, hyperparameters([], [[1e9, 1e6]]))):
        assert np.isfinite(result["flux"][others]).all()


@pytest.mark.parametrize(
    "change",
    [
        lambda a: a[:-1],
        lambda a: a[None],
        lambda a: a.astype("f4"),
        lambda a: a.astype(">f8"),
        lambda a: np.repeat(a, 2, axis=0)[::2],
        lambda a: np.frombuffer(b"x" + a.tobytes(), offset=1).reshape(a.shape),
        lambda a: a.tolist(),
        lambda a: None,
    ],
)
@pytest.mark.parametrize("name", ["time", "pixels", "flux_err", "neighbors"])
def test_the_bindings_refuse_arrays_that_they_would_misread(name, change):
    star = arrays(60)
    with pytest.raises((TypeError, ValueError), match="shape|contiguous|aligned"):
        core.detrend(star | {name: change(star[name])})


def test_other_threads_run_during_a_fit():
    reports, seen = [], []
    worker = threading.Thread(
        target=core.detrend, args=(arrays(6000, pixels=8, others=30),), kwargs={"progress": reports.append}
    )
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1000)  # so a thread now loses the GIL only by releasing it
    try:
        worker.start()
        while worker.is_alive():
            seen.append(len(reports))
            worker.join(0.001)
    finally:
        sys.setswitchinterval(interval)
    assert any(0 < count < len(reports) for count in seen)
    assert reports == sorted(reports)


@pytest.mark.parametrize("threads", [1, 3])
def test_ctrl_c_stops_the_fit_at_the_next_report(threads):
    reports = []

    def interrupt(fraction):
        reports.append(fraction)
        signal.raise_signal(signal.SIGINT)

    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            core.detrend(arrays(20000), threads=threads, progress=interrupt)
    finally:
        signal.signal(signal.SIGINT, previous)
    assert reports == [0]


@pytest.mark.parametrize(
    ("wanted", "said"), [2 * (native.available_levels()[0],), ("sse9", "EVEREST_NATIVE_LEVEL is 'sse9'")]
)
def test_the_environment_can_choose_the_level(wanted, said):
    command = [sys.executable, "-c", "import everest_native; print(everest_native.vector_level())"]
    done = subprocess.run(command, env=os.environ | {"EVEREST_NATIVE_LEVEL": wanted}, capture_output=True, text=True)
    assert said in done.stdout + done.stderr
    assert (done.returncode == 0) == (wanted == said)


def test_a_core_built_for_a_better_cpu_is_refused_and_not_run(monkeypatch):
    monkeypatch.setattr("everest_native._cpu.level", 0)
    with pytest.raises(ImportError, match="which this CPU cannot run"):
        native.available_levels()
