"""The result of de-trending one star."""

import os
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Generic, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from .._base.convert import as_floats, as_path
from .._base.epic import epic_number
from .._base.errors import InputError, import_extra, integer, naming
from .._base.notes import note, taking_notes, warn
from .._base.types import Bools, Floats, Ints, PathLike
from .._model.fit import recompute
from .._model.loading import open_record
from .._model.options import thread_count
from .._planets.ephemeris import FittedTransit, Planet, check_ephemeris, check_room, place
from .._result.fcor import corrected_flux
from .._result.good import good_rows
from .._result.record import MOST_CBVS, Record, full_quality
from .._result.table import make_table, text_format, write_table
from .._result.variability import variability
from .._result.write import write_record

if TYPE_CHECKING:
    from astropy.table import Table
    from lightkurve import LightCurve
    from matplotlib.figure import Figure

T = TypeVar("T")
_OUTDATED = "masks or parameters were changed after the flux was computed, which does not show them. Call compute()"
_EDITABLE = ("badmask", "nanmask", "outmask", "transitmask", "lam", "kernel_params", "breakpoints")


class _Stored(Generic[T]):
    """An attribute that lives in the star's record."""

    def __init__(self, doc: str, *, settable: bool = False) -> None:
        self.__doc__ = doc
        self._settable = settable

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, star: "Everest | None", owner: type) -> T:
        return self if star is None else getattr(star._record, self._name)  # type: ignore[return-value]

    def __set__(self, star: "Everest", value: T) -> None:
        if not self._settable:
            raise AttributeError(f"{self._name} is a result and cannot be set")
        setattr(star._record, self._name, value)
        star._note([_OUTDATED])


class _Mask(_Stored[Ints]):
    """Row numbers, which may also be given as True or False for each row."""

    def __init__(self, doc: str) -> None:
        super().__init__(doc, settable=True)

    def __set__(self, star: "Everest", value: ArrayLike) -> None:
        rows = np.asarray(value)
        if rows.dtype == bool and rows.shape == star.time.shape:
            rows = np.flatnonzero(rows)
        if rows.ndim != 1 or (rows.size and rows.dtype.kind not in "iuf"):
            raise InputError(f"{self._name} must hold row numbers, or True or False for each of {len(star.time)} rows")
        super().__set__(star, rows.astype(int))
        if self._name == "transitmask":
            masked = np.isin(np.arange(len(star.time)), rows)
            star._record.planets = [planet for planet in star.planets if masked[planet.covers(star.time)].all()]


class Everest:
    """A de-trended light curve, with one row for each row of the input, in order of time.

    `detrend` returns one. `Everest(path)` opens a file that `write` or the original EVEREST 2.0 wrote.
    `Everest(epic_number, campaign=...)` downloads the published one.
    Fluxes are in e-/s, times in days and CDPP in ppm. The masks are arrays of row numbers; they, `lam`,
    `kernel_params` and `breakpoints` may be changed, and take effect at `compute`.
    """

    flux = _Stored[Floats]("The de-trended flux. NaN at `nanmask`, and finite everywhere else.")
    fcor = _Stored[Floats]("`flux` corrected by `cbv_num` co-trending basis vectors; equal to it without any.")
    cbv = _Stored[Floats | None]("(rows, 5) The campaign's co-trending basis vectors, or None.")
    badmask = _Mask("Rows that the mission flagged.")
    nanmask = _Mask("Rows without data.")
    outmask = _Mask("Rows clipped as outliers. Flares and eclipses are among them.")
    transitmask = _Mask("Rows masked as transits.")
    cdpp = _Stored[float]("The paper's proxy 6-hour precision of `flux`.")
    cdppr = _Stored[float]("The same of `fraw`.")
    cdppv = _Stored[float]("The scatter of held-out data in cross-validation, scaled to 6 hours.")
    depth_kept = _Stored[float]("The fraction of a shallow 3-hour transit that survives if it is not masked.")
    lam = _Stored[Floats]("(segments, orders) The prior variance of the PLD weights.", settable=True)
    kernel_params = _Stored[Floats]("The GP's white noise, amplitude and timescale.", settable=True)
    breakpoints = _Stored[Ints]("The last row of each segment.", settable=True)
    model = _Stored[str]("The model that was really used.")
    neighbors = _Stored[list[int]]("The catalogue numbers of the neighbours used; 0 where a star has none.")
    planets = _Stored[list[Planet]]("The (t0, period, duration) of each masked planet.")
    transits = _Stored[list[FittedTransit]]("The results of `fit_transit`.")
    warnings = _Stored[list[str]]("Every doubt about this light curve.")

    _record: Record
    _threads: int

    def __init__(self, source: PathLike | int, *, campaign: int | None = None) -> None:
        if epic_number(source) is not None:
            from .._archive import published

            source = published(source, campaign)
        elif campaign is not None:
            raise InputError("campaign chooses among an EPIC number's light curves, but source is a file")
        if not isinstance(source, str | os.PathLike):
            raise InputError(f"source is {source!r}, but must be an EVEREST light curve file or an EPIC number")
        self._adopt(open_record(as_path(source)), thread_count(None))

    def __repr__(self) -> str:
        return f"<Everest {self._record.photometry.target.name}: {self.model}, CDPP {self.cdpp:.1f} ppm>"

    @property
    def id(self) -> int | None:
        """The EPIC, KIC or TIC number."""
        return self._record.photometry.target.id

    @property
    def time(self) -> Floats:
        """BJD - 2454833, or BJD - 2457000 for TESS. Missing times are interpolated, and in `nanmask`."""
        return self._record.photometry.time

    @property
    def cadn(self) -> Ints:
        """The mission's cadence numbers."""
        return self._record.photometry.cadn

    @property
    def fraw(self) -> Floats:
        """The sum of the aperture's pixels."""
        total: Floats = self._record.photometry.pixels.sum(axis=1)
        return total

    @property
    def fraw_err(self) -> Floats:
        """The error of `fraw`."""
        return self._record.photometry.flux_err

    @property
    def flux_err(self) -> Floats:
        """The error of `flux` and `fcor`: the photon and read noise of the aperture."""
        return self.fraw_err

    @property
    def good(self) -> Bools:
        """True at the rows to do science with. Transits, eclipses and flares are among them, clipped or not."""
        return good_rows(self._record)

    @property
    def flat(self) -> Floats:
        """`flux` over the star's own variability: near 1, with transits and flares left in.

        A transit too shallow to be seen singly loses a little depth unless it is masked or fitted.
        """
        return self._record.flux / variability(self._record)

    @property
    def quality(self) -> Ints:
        """The mission's flags, with bits 23 (bad), 24 (no data), 25 (outlier) and 27 (transit)."""
        return full_quality(self._record)

    @property
    def aperture(self) -> Bools:
        """(rows, columns) The pixels of the stamp that are summed."""
        return self._record.photometry.stamp.aperture

    @property
    def saturated(self) -> bool:
        """Whether saturated columns were collapsed."""
        return self._record.photometry.stamp.saturated

    @property
    def period(self) -> float | None:
        """The period in days whose harmonics jPLD fitted; None for a quiet star or another model."""
        return self._record.joint.period if self._record.joint else None

    @property
    def cbv_num(self) -> int:
        """How many co-trending basis vectors `fcor` uses, 0 to 5."""
        return self._record.cbv_num

    @cbv_num.setter
    def cbv_num(self, count: int) -> None:
        self._record.cbv_num = integer("cbv_num", count, 0, MOST_CBVS)
        self._record.fcor = corrected_flux(self._record)

    def mask_planet(self, t0: float, period: float, duration: float) -> None:
        """Leave a planet's transits out of the fit, so that they keep their depth. Then call `compute`.

        All three are in days. `t0` is a mid-transit time in the system of `time`, or a full BJD.
        """
        record = self._record
        with naming(record.photometry.label), taking_notes() as notes:
            planet = place(check_ephemeris(t0, period, duration), record.photometry.target.mission, self.time)
            masked = planet.covers(self.time)
            masked[self.transitmask] = True
            check_room(record.photometry.usable, masked)
        if not np.array_equal(self.transitmask, np.flatnonzero(masked)):
            self.transitmask = masked
        if planet not in record.planets:
            record.planets.append(planet)
        warn(self._note(notes), record.photometry.label)

    def compute(self) -> None:
        """Solve for the model again, with the stored hyperparameters and the present masks."""
        with naming(self._record.photometry.label), taking_notes() as notes:
            recompute(self._record, self._threads)
        warn(self._computed(notes), self._record.photometry.label)

    def fit_transit(
        self,
        t0: float,
        period: float,
        duration: float,
        *,
        impact: float = 0.0,
        limb_darkening: tuple[float, float] = (0.4, 0.26),
    ) -> FittedTransit:
        """Solve for a transit's depth together with the PLD weights, and update `flux`.

        The transit stays in `flux` at its full depth, and later calls of `compute` fit it again. It takes
        the place of an earlier fit of the same transits, as when the ephemeris is refined.
        `duration` runs from first to fourth contact; `limb_darkening` is quadratic. The result has
        `depth`, at mid-transit as a fraction of the median flux, and `depth_err`.
        """
        star = self._record.photometry
        with naming(star.label), taking_notes() as notes:
            planet = place(check_ephemeris(t0, period, duration), star.target.mission, self.time)
            darkening = as_floats("limb_darkening", limb_darkening)
            if darkening.shape != (2,):
                raise InputError(f"limb_darkening is {limb_darkening!r}, but must be two numbers")
            transit = FittedTransit(planet, float(impact), (float(darkening[0]), float(darkening[1])), depth=1e-3)
            others = [other for other in self.transits if not other.planet.resembles(planet, self.time)]
            for old in self.transits:
                if old not in others and not 0.9 < old.planet.period / planet.period < 1.1:
                    note(
                        f"the fit with period {planet.period:g} days replaces that with {old.planet.period:g}, "
                        "since their transits mostly coincide"
                    )
            trial = replace(self._record, transits=[*others, transit])  # an error leaves this star as it was
            for _ in range(6):  # the depth sets the planet's size, and so the shape
                before = trial.transits[-1].depth
                recompute(trial, self._threads)
                if abs(trial.transits[-1].depth - before) < 1e-4 * trial.transits[-1].depth_err:
                    break
        self._record = trial
        warn(self._computed(list(dict.fromkeys(notes))), star.label)
        return trial.transits[-1]

    def write(self, path: PathLike) -> Path:
        """Save as FITS, in the original's layout; or `to_table()`, if `path` ends in .csv or .ecsv.

        Only FITS can be opened again as an `Everest`. The file appears whole or not at all.
        An earlier result at `path` is replaced, but never an input of this star or other FITS data.
        """
        if self._record.computed_from not in (None, self._settings()):
            self._note([_OUTDATED])
        (write_table if text_format(as_path(path)) else write_record)(self._record, as_path(path))
        warn([_OUTDATED] if _OUTDATED in self.warnings else [], self._record.photometry.label)
        return as_path(path)

    def to_table(self) -> "Table":
        """An astropy table of every row: time, flux, flux_err, flat, flat_err, good, fcor, fraw, cadn and quality."""
        return make_table(self._record)

    def to_lightkurve(self) -> "LightCurve":
        """A lightkurve light curve of every row, with `fraw` and `fcor` as further columns."""
        lightkurve = import_extra("lightkurve", "lightkurve")
        from astropy.time import Time
        from astropy.units import Unit

        target, unit = self._record.photometry.target, Unit("electron / s")
        meta = {
            "MISSION": target.mission.name,
            "TARGETID": target.id,
            "LABEL": target.name,
            "AUTHOR": "EVEREST",
        }
        curve = lightkurve.LightCurve(
            time=Time(self.time, format=target.mission.time_format, scale="tdb"),
            flux=self.flux * unit,
            flux_err=self.fraw_err * unit,
            meta=meta | {target.mission.season_key: target.season},
        )
        curve["quality"], curve["cadenceno"] = self.quality, self.cadn
        curve["fraw"], curve["fcor"] = self.fraw * unit, self.fcor * unit
        return curve

    def plot(self, path: PathLike | None = None) -> "Figure":
        """The raw and de-trended light curves, with masked points marked.

        With a `path` the figure is saved there, which needs no display. Otherwise it is a pyplot figure.
        """
        from .._plots import light_curve

        return light_curve(self._record, path)

    def plot_folded(
        self,
        t0: float | None = None,
        period: float | None = None,
        duration: float | None = None,
        path: PathLike | None = None,
    ) -> "Figure":
        """The flux folded on an ephemeris in days: by default, that of each masked or fitted planet."""
        from .._plots import folded

        return folded(self._record, t0, period, duration, path)

    def dvs(self, path: PathLike) -> Path:
        """Write the data validation summary, a PDF that shows how the fit came about."""
        from .._plots import write_dvs

        write_dvs(self._record, as_path(path))
        return as_path(path)

    def _adopt(self, record: Record, threads: int) -> None:
        self._record, self._threads = record, threads
        self._record.computed_from = self._settings()

    def _settings(self) -> list[str]:
        """A copy of what the user may edit. No setter sees `star.lam[0] *= 10`."""
        return [repr(np.asarray(getattr(self._record, name)).tolist()) for name in _EDITABLE]

    def _computed(self, notes: list[str]) -> list[str]:
        self._record.computed_from = self._settings()
        self._record.warnings = [text for text in self.warnings if text != _OUTDATED]
        return self._note(notes)

    def _note(self, notes: list[str]) -> list[str]:
        self._record.warnings += [text for text in notes if text not in self._record.warnings]
        return notes


def wrap(record: Record, threads: int = 1) -> Everest:
    """The public face of a record."""
    star = Everest.__new__(Everest)
    star._adopt(record, threads)
    return star
