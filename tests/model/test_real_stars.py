"""The real stars, against the original's output, dense algebra and published precision."""

import numpy as np
import pytest
from astropy.io import fits
from scipy.ndimage import median_filter

import everest_native as everest

from support import reference

# ppm, from a dense NumPy version of the paper's method with the other four as neighbours.
DENSE_CDPP = {211987102: 16.7, 211541097: 23.2, 211492412: 76.8, 211562654: 32.6, 211906824: 44.8}


@pytest.fixture(scope="module")
def bright(real):
    return lambda without=None: [real(epic) for epic in DENSE_CDPP if epic != without]


@pytest.mark.parametrize("epic", [211541097, 211562654, 211492412])
def test_compute_reproduces_the_original(real, epic):
    star = everest.Everest(real(epic))
    published, header = fits.getdata(real(epic))["FLUX"], fits.getheader(real(epic), 1)
    star.compute()
    np.testing.assert_array_equal(np.isnan(star.flux), np.isnan(published))
    assert reference.ppm(star.flux, published) < 0.001  # as the README says
    assert star.cdpp == pytest.approx(header["CDPP"], rel=0.005)


@pytest.mark.parametrize("epic", [211906824, 211987102])
def test_a_stored_lambda_beyond_double_precision_computes_with_a_warning(real, epic):
    star = everest.Everest(real(epic))
    published = star.cdpp
    with pytest.warns(everest.EverestWarning, match="double precision"):
        star.compute()
    assert star.cdpp == pytest.approx(published, rel=0.05)


@pytest.mark.parametrize("epic", DENSE_CDPP)
@pytest.mark.filterwarnings("ignore:.*such as an asteroid")  # one crosses 211906824
def test_bright_stars_reach_the_dense_methods_precision(real, bright, epic):
    star = everest.detrend(real(epic), neighbors=bright(without=epic), threads=1)
    assert (star.model, len(star.neighbors), list(star.breakpoints)) == ("nPLD", 4, [1774, 3662])
    assert reference.cdpp(star.flux[reference.valid_rows(star)]) < 1.04 * DENSE_CDPP[epic]


def test_a_faint_star_with_bright_neighbours_equals_dense_algebra(real, bright):
    star = everest.detrend(real(211956421), neighbors=bright(), threads=1)
    assert max(star.cdpp, reference.cdpp(star.flux[reference.valid_rows(star)])) < 710
    unguarded = everest.detrend(real(211956421), neighbors=bright(), threads=1, safeguards=False)
    assert reference.ppm(unguarded.flux, reference.flux_of(unguarded)) < 0.05


def test_a_faint_flaring_star_alone(real):
    with pytest.warns(everest.EverestWarning, match="such as an asteroid.* 3465.8"):  # a streak in three frames
        star = everest.detrend(real(211983544), threads=1)
    assert star.model == "rPLD"
    assert max(star.cdpp, reference.cdpp(star.flux[reference.valid_rows(star)])) < 1350


@pytest.mark.filterwarnings("ignore::everest_native.EverestWarning")
def test_a_crowded_star_whose_sky_is_not_subtracted(real, data):
    star = everest.detrend(real(221312395), threads=1)
    keep = reference.valid_rows(star)
    k2sff = fits.getdata(next(data.glob("k2sff/*")))["FCOR"].astype(float)
    assert np.nanmedian(star.fraw) < 0.5 * 800 * star.aperture.sum()  # the sky is over 800 e-/s a pixel
    assert star.cdpp < star.cdppr / 5
    assert reference.cdpp(star.flux[keep]) < min(reference.cdpp(star.fraw[keep]) / 5, reference.cdpp(k2sff))


def test_a_pulsation_planted_in_real_pixels_survives_jpld(real, bright, tmp_path):
    with fits.open(real(211562654)) as hdus:
        phase = 2 * np.pi * hdus[1].data["TIME"] / 0.4711
        truth = np.exp(0.2 * sum(np.sin(k * phase) * 0.75**k / k for k in range(1, 11)))
        hdus[2].data["FPIX"] *= truth[:, None]
        hdus[1].data["FRAW_ERR"] *= truth
        hdus.writeto(tmp_path / "planted.fits")
    star = everest.detrend(tmp_path / "planted.fits", model="jPLD", neighbors=bright(without=211562654), threads=1)
    keep = reference.valid_rows(star)
    assert star.period == pytest.approx(0.4711, rel=1e-4)
    assert reference.cdpp((star.flux / truth)[keep]) < 1.1 * DENSE_CDPP[211562654]
    assert np.polyfit(np.log(truth[keep]), np.log(star.flux[keep]), 1)[0] == pytest.approx(1, abs=0.002)


@pytest.mark.filterwarnings("ignore::everest_native.EverestWarning")
def test_jpld_keeps_the_crowded_binarys_eclipses_as_the_papers_model_does(real):
    plain, joint = (everest.detrend(real(221312395), model=model, threads=1) for model in ("rPLD", "jPLD"))
    rows = np.flatnonzero(reference.valid_rows(plain))

    def dips(flux):
        return 1 - flux[rows] / median_filter(flux[rows], 49)

    deep = dips(plain.flux) > 0.05
    assert deep.sum() > 50
    assert np.median(dips(joint.flux)[deep]) == pytest.approx(np.median(dips(plain.flux)[deep]), rel=0.15)
