"""The three ways in. Each example is built and run outside the checkout, and gives the same light curve."""

import importlib.util
import os
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import lightkurve
import numpy as np
import pytest

import everest_native as everest
from everest_native._sim import signals

from support import reference

ROOT = Path(__file__).parents[2]


def run(*command, **options):
    done = subprocess.run([str(part) for part in command], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def arrays():
    return reference.toy(400)[:3]


def test_a_cpp_program_finds_the_installed_library(arrays, tmp_path):
    build, eigen = tmp_path / "core", f"-DCMAKE_PREFIX_PATH={sysconfig.get_path('purelib')}"
    # Unoptimised, clang builds it in a third of g++'s time. The program still takes the default compiler.
    quick = ["-DCMAKE_BUILD_TYPE=None", *(["-DCMAKE_CXX_COMPILER=clang++"] if shutil.which("clang++") else [])]
    run("cmake", "-S", ROOT, "-B", build, eigen, *quick)
    run("cmake", "--build", build)
    assert "Python_EXECUTABLE" not in (build / "CMakeCache.txt").read_text()
    run("cmake", "--install", build, "--prefix", tmp_path / "prefix")
    source = shutil.copytree(ROOT / "examples" / "cpp", tmp_path / "example")
    run("cmake", "-S", source, "-B", source / "build", f"-DCMAKE_PREFIX_PATH={tmp_path / 'prefix'}")
    run("cmake", "--build", source / "build")

    time, pixels, error = arrays
    lines = [" ".join(map(repr, row)) for row in np.column_stack([time, error, pixels]).tolist()]
    program = source / "build" / "detrend_text"
    flux = np.array(run(program, input="\n".join(lines)).split(), float)
    assert reference.ppm(flux, everest.detrend_arrays(*arrays).flux) < 0.05  # perhaps at another vector level
    refused = subprocess.run([program], input="\n".join(lines[:5]), capture_output=True, text=True)
    assert refused.returncode == 1
    assert "too few cadences" in refused.stderr


@pytest.fixture(scope="module")
def pipeline(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cython")
    shutil.copy(ROOT / "examples" / "cython" / "pipeline.pyx", folder)
    # Cython looks for the .pxd on sys.path, where an editable install may not have put it.
    environment = os.environ | {"CFLAGS": "-O0 -g0", "PYTHONPATH": str(Path(everest.__file__).parent.parent)}
    run(sys.executable, "-m", "Cython.Build.Cythonize", "-i", "pipeline.pyx", cwd=folder, env=environment)
    spec = importlib.util.spec_from_file_location(
        "pipeline", folder / f"pipeline{sysconfig.get_config_var('EXT_SUFFIX')}"
    )
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def test_a_cython_extension_calls_the_loaded_core(pipeline, arrays):
    time, _, error = arrays
    flux, cdpp = pipeline.detrend(*arrays)
    star = everest.detrend_arrays(*arrays)
    np.testing.assert_array_equal(flux, star.flux)
    assert cdpp == star.cdpp
    plain, _ = pipeline.detrend(*arrays, guarded=False)
    np.testing.assert_array_equal(plain, everest.detrend_arrays(*arrays, safeguards=False).flux)
    covariance, y = reference.matern(time, error, 50, 3), flux - np.median(flux)
    expected = -(y @ np.linalg.solve(covariance, y) + np.linalg.slogdet(2 * np.pi * covariance)[1]) / 2
    assert pipeline.describe(time, flux, error, 50) == pytest.approx((reference.cdpp(flux), expected))


def test_a_cython_extension_finds_a_planted_planet(pipeline, arrays):
    time, pixels, error = arrays
    assert not len(pipeline.transits(*arrays))
    dimmed = pixels * signals.transit(time[0] + 0.7, 1.6, 0.1, 6e-4)(time)[:, None]
    ((_, period, _, depth, depth_err, *_),) = pipeline.transits(time, dimmed, error)
    assert period == pytest.approx(1.6, abs=0.005)
    assert depth == pytest.approx(6e-4, abs=4 * depth_err)


def test_a_cython_extension_evaluates_the_likelihood(pipeline, arrays):
    like = everest.likelihood(everest.detrend_arrays(*arrays))
    template = -1.0 * (like.time % 1.6 < 0.1)[:, None]
    (depth,), ((variance,),) = like.fit(template)
    assert pipeline.best_depth(like, template) == pytest.approx(
        (depth, variance**0.5, like(1 + depth * template[:, 0]))
    )
    with pytest.raises(everest.InputError, match="one for each"):
        pipeline.best_depth(like, template[1:])
    with pytest.raises(everest.InputError, match="result of everest_native.likelihood"):
        pipeline.best_depth(arrays, template)


def test_cython_errors_come_back_as_errors(pipeline, arrays):
    time, pixels, error = arrays
    for call, message in [
        (lambda: pipeline.detrend(time, pixels[:-1], error), "one row for each time"),
        (lambda: pipeline.detrend(time, None, error), "may be None"),
        (lambda: pipeline.detrend(time[:0], pixels[:0], error[:0]), "too few cadences"),
        (lambda: pipeline.detrend(time[::-1].copy(), pixels, error), "ascending"),
        (lambda: pipeline.describe(time, error, error, -1), "kernel"),
    ]:
        with pytest.raises(everest.InputError, match=message):
            call()


def test_the_corrector_gives_the_light_curve_of_its_arrays(field_files):
    tpf = lightkurve.read(field_files[0])
    corrector = everest.EverestCorrector(tpf, aperture_mask="pipeline")
    with pytest.raises(everest.EverestError, match="correct"):
        corrector.diagnose()
    use = np.abs(tpf.time.value - 2310) > 0.2
    curve = corrector.correct(cadence_mask=use, model="rPLD")

    table = tpf.hdu[1].data
    left_out = ~np.isin(table["CADENCENO"], tpf.cadenceno)
    cube, errors = (table[name][:, tpf.pipeline_mask] for name in ("FLUX", "FLUX_ERR"))
    star = everest.detrend_arrays(
        table["TIME"], cube, errors, quality=table["QUALITY"], mask=left_out, planets=[(2310, 100, 0.4)]
    )
    assert isinstance(curve, lightkurve.LightCurve)
    np.testing.assert_array_equal(curve.time.value, tpf.time.value)
    np.testing.assert_array_equal(curve.flux.value, star.flux[tpf.quality_mask])
    np.testing.assert_array_equal(corrector.aperture_mask, tpf.pipeline_mask)
    assert not corrector.cadence_mask[~use].any()
    assert corrector.cadence_mask[use].mean() > 0.8
    assert corrector.diagnose().axes

    corrector.correct(aperture_mask="threshold", neighbors=field_files[1:])
    np.testing.assert_array_equal(corrector.aperture_mask, tpf.create_threshold_mask())
    with pytest.raises(everest.InputError, match="cadence_mask has shape"):
        corrector.correct(use[1:])
