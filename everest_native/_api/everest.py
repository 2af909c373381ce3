"""The result of de-trending one star."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, overload

import numpy as np
from numpy.typing import ArrayLike

from .._base.convert import as_days, as_floats, as_path
from .._base.epic import epic_number
from .._base.errors import InputError, integer, naming
from .._base.limits import MOST_PERIODS, check_limit
from .._base.types import Bools, Floats, Ints, PathLike
from .._base.warnings import CodedWarning, collecting_warnings, issue, warn
from .._io.host import Host, parse_host
from .._model.fit import recompute
from .._model.loading import open_record
from .._model.options import parse_breakpoints, thread_count
from .._model.response import amplitude_kept
from .._model.transit_fit import with_transit
from .._pixels.magnitude_bound import with_host
from .._planets.ephemeris import FittedTransit, Planet, check_ephemeris, check_room, place
from .._result.curve import make_curve
from .._result.fcor import corrected_flux
from .._result.good import good_rows
from .._result.masks import check_rows
from .._result.record import MOST_CBVS, Record, check_has_pixels, full_quality, without_pixels
from .._result.segments import with_segments
from .._result.table import make_table, text_format, write_table
from .._result.variability import variability
from .._result.write import write_record
from .._search.options import FALSE_ALARM, MIN_PERIOD, Scope
from .._search.rotation import Rotation, find_rotation
from .attributes import OUTDATED, Flux, Mask, Stored
from .candidates import Candidates, find_candidates
from .location import Location, locate

if TYPE_CHECKING:
    from astropy.table import Table
    from lightkurve import LightCurve
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from .._plots.figure import Pages

_MASKS = ("badmask", "nanmask", "outmask", "transitmask")
_EDITABLE = (*_MASKS, "lam", "kernel_params", "breakpoints")
_OF_THE_ORIGINAL = {  # attributes that its manual sets, and what to do here
    "transit_model": "Call fit_transit(t0, period, duration) for each planet, which also updates the flux",
    "transit_mask": "Set transitmask, or call mask_planet(t0, period, duration). Then call compute()",
}


class Everest:
    """A de-trended light curve, with one row for each row of the input, in order of time.

    `detrend` returns one. `Everest(path)` opens a file that `write` or the original EVEREST 2.0 wrote.
    `Everest(epic_number, campaign=...)` downloads the published one. `from_light_curve` makes one without pixels.
    Fluxes are in e-/s, times in days and CDPP in ppm. The masks are arrays of row numbers; they, `lam`,
    `kernel_params` and `breakpoints` may be changed, and take effect at `compute`. Until then, `warnings` says that
    `flux` is outdated, and so does reading or writing it. A mask may also be given as True or False for each row, and
    `lam` needs a row for each segment.
    Every other array or list is a copy, which is the caller's to change.

    It can be pickled. Calls on different stars are safe from several threads, and Ctrl-C stops a fit.

    Examples
    --------
    >>> again = everest.Everest(star.write("star.fits"))
    >>> flux = again.flux[again.good]
    """

    flux = Flux("The de-trended flux. NaN at `nanmask`, and finite everywhere else.")
    fcor = Flux("`flux` corrected by `cbv_num` co-trending basis vectors; equal to it without any.")
    cbv = Stored[Floats | None]("(rows, 5) The campaign's co-trending basis vectors, or None.")
    badmask = Mask("Rows that the mission flagged, or that scattered light or a pointing jump ruined.")
    nanmask = Mask("Rows without data.")
    outmask = Mask("Rows clipped as outliers. Flares and eclipses are among them.")
    transitmask = Mask("Rows masked as transits.")
    foreignmask = Mask("Rows with light that is no star's, such as an asteroid's. They are never `good`.")
    cdpp = Stored[float]("The paper's proxy 6-hour precision of `flux`.")
    cdppr = Stored[float]("The same of `fraw`.")
    cdppv = Stored[float]("The held-out scatter about the GP that λ was judged by. Not comparable with `cdpp`.")
    depth_kept = Stored[float]("The fraction of a shallow 3-hour transit that survives if it is not masked.")
    lam = Stored[Floats]("(segments, orders) The prior variance of the PLD weights.", settable=True)
    kernel_params = Stored[Floats]("The GP's white noise, amplitude and timescale.", settable=True)
    breakpoints = Stored[Ints]("The last row of each segment.", settable=True)
    model = Stored[str]("The model that was really used.")
    neighbors = Stored[list[int]]("The catalogue numbers of the neighbours used; 0 where a star has none.")
    planets = Stored[list[Planet]]("The (t0, period, duration) of each masked planet.")

    _record: Record
    _threads: int
    _segments: Ints  # the breakpoints behind `flux`
    _trend: tuple[object, Floats] | None = None  # what the star's variability was last found from, and that

    def __init__(self, source: PathLike | int, *, campaign: int | None = None) -> None:
        if epic_number(source) is not None:
            from .._archive import published

            source = published(source, campaign)
        elif campaign is not None:
            raise InputError("campaign chooses among an EPIC number's light curves, but source is a file")
        if not isinstance(source, str | os.PathLike):
            raise InputError(f"source is {source!r}, but must be an EVEREST light curve file or an EPIC number")
        self._adopt(open_record(as_path(source)), thread_count(None))

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state, _trend=None)  # it may be another release's
        if "_segments" not in state:  # pickled by release 0.1.2
            self._segments = np.array(parse_breakpoints(self._record.breakpoints) or (), int)

    def __setattr__(self, name: str, value: Any) -> None:
        if name in _OF_THE_ORIGINAL and value is not None:
            raise AttributeError(f"{name} is the original EVEREST's, and has no effect here. {_OF_THE_ORIGINAL[name]}")
        super().__setattr__(name, value)

    def __repr__(self) -> str:
        return f"<Everest {self._record.photometry.target.name}: {self.model}, CDPP {self.cdpp:.1f} ppm>"

    @property
    def warnings(self) -> list[CodedWarning]:
        """Every warning about this light curve: each a `str` with a `code`."""
        self._check_outdated()
        return list(self._record.warnings)

    @property
    def id(self) -> int | None:
        """The EPIC, KIC or TIC number."""
        return self._record.photometry.target.id

    @property
    def name(self) -> str:
        """Such as "TIC 261136679". Without a number: lightkurve's `targetid`, OBJECT, or a name from the position."""
        return self._record.photometry.target.name

    @property
    def time(self) -> Floats:
        """BJD - 2454833, or BJD - 2457000 for TESS. Missing times are interpolated, and in `nanmask`."""
        return self._record.photometry.time.copy()

    @property
    def cadn(self) -> Ints:
        """The mission's cadence numbers."""
        return self._record.photometry.cadn.copy()

    @property
    def fraw(self) -> Floats:
        """The sum of the aperture's pixels."""
        total: Floats = self._record.photometry.pixels.sum(axis=1)
        return total

    @property
    def fraw_err(self) -> Floats:
        """The error of `fraw`."""
        return self._record.photometry.flux_err.copy()

    @property
    def flux_err(self) -> Floats:
        """The error of `flux` and `fcor`: the photon and read noise of the aperture."""
        return self.fraw_err

    @property
    def good(self) -> Bools:
        """True at the rows to do science with: all but `badmask`, `nanmask`, `foreignmask` and the outliers that
        K2's roll and thrusters cause. Transits, eclipses and flares are among them, clipped or not, and so is any
        cosmic ray that the mission did not flag."""
        return good_rows(self._checked())

    @property
    def flat(self) -> Floats:
        """`flux` over the star's own variability: near 1, with transits and flares left in.

        A transit too shallow to be seen loses some depth unless it is masked or fitted. Its noise is not white, so
        fit a model with `everest.likelihood` and not to this.
        """
        self._warn_if_outdated()
        record = self._checked()
        inputs = (record.flux.tobytes(), self._settings(), list(record.transits))
        if self._trend is None or self._trend[0] != inputs:  # or `star.flat[i]` in a loop would take minutes
            self._trend = (inputs, variability(record))
        return record.flux / self._trend[1]

    @property
    def quality(self) -> Ints:
        """The mission's flags, with bits 23 (bad), 24 (no data), 25 (outlier), 27 (transit) and 28 (foreign)."""
        return full_quality(self._checked())

    @property
    def aperture(self) -> Bools:
        """(rows, columns) The pixels of the stamp that are summed."""
        return self._record.photometry.stamp.aperture.copy()

    @property
    def saturated(self) -> bool:
        """Whether saturated columns were collapsed."""
        return self._record.photometry.stamp.saturated

    @property
    def crowding(self) -> float:
        """The target's share of the aperture's light, 0 to 1; NaN if unknown. `flux` is not corrected for it."""
        return self._record.photometry.stamp.crowding

    @property
    def host(self) -> Host:
        """What is known of the star, for the search: as given to `detrend`, or else from the header. It may be set."""
        return self._record.photometry.host

    @host.setter
    def host(self, host: Host | None) -> None:
        self._record.photometry = with_host(self._record.photometry, parse_host(host) or Host())

    @property
    def transits(self) -> list[FittedTransit]:
        """The results of `fit_transit`."""
        return [transit._diluted_by(self.crowding) for transit in self._record.transits]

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
        self._record.fcor = corrected_flux(replace(self._checked(), breakpoints=self._segments))

    def amplitude_kept(self, period: ArrayLike) -> float | Floats:
        """The fraction of a weak sine's amplitude that survives in `flux`, for a period in days or an array of them.

        Like `depth_kept`, it is for a signal with the image of the aperture's light that the safeguards have not
        found. At the period of one that they protect, it is the fraction measured of that.

        Returns
        -------
        float or numpy.ndarray
            NaN where the cadences cannot show that period.

        Examples
        --------
        >>> star.amplitude_kept(10.0) > 0.95
        True
        """
        periods = as_days("period", period)
        if not np.all((periods > 1e-9) & (periods < np.inf)):
            raise InputError(f"period is {period!r}, but must be one or more positive numbers of days")
        check_limit("periods", periods.size, MOST_PERIODS, "Ask for fewer: the response is smooth")
        with naming(self._record.photometry.label):
            kept = amplitude_kept(self._consistent(), periods.ravel(), self._threads)
        return kept.reshape(periods.shape) if periods.ndim else float(kept[0])

    def mask_planet(self, t0: float, period: float, duration: float) -> None:
        """Leave a planet's transits out of the fit, so that they keep their depth. Then call `compute`.

        All three are in days. `t0` is a mid-transit time in the system of `time`, or a full BJD. There is a warning
        if `t0` and the period seem swapped, or if `t0` may be in another mission's system. On K2 that is any `t0` over
        a period and 30 days from the data, since TESS's dates overlap K2's. A full BJD gets no warning.

        Examples
        --------
        >>> star.mask_planet(2309.3, 6.21, 0.15)
        >>> star.compute()
        """
        record = self._record
        with naming(record.photometry.label), collecting_warnings() as warnings:
            planet = place(check_ephemeris(t0, period, duration), record.photometry.target.mission, self.time)
            masked = planet.covers(self.time)
            masked[self._checked().transitmask] = True
            check_room(record.photometry.usable, masked)
            if record.periodic and masked.sum() > len(np.unique(self.transitmask)):
                warn(
                    "planet_masked_late",
                    "jPLD's model of the periodic star was fitted before this planet was masked. It may hold part of "
                    "the transits, which `flat` then lacks. Give the planet to detrend as planets=, or fit_transit",
                )
        if not np.array_equal(self.transitmask, np.flatnonzero(masked)):
            self.transitmask = masked
        if planet not in record.planets:
            record.planets.append(planet)
        issue(self._add_warnings(warnings), record.photometry.label)

    def compute(self) -> None:
        """Solve for the model again, with the stored hyperparameters and the present masks."""
        with naming(self._record.photometry.label), collecting_warnings() as warnings:
            record = self._consistent()
            recompute(record, self._threads)
        self._record = record
        issue(self._computed(warnings), self._record.photometry.label)

    def fit_transit(
        self,
        t0: float,
        period: float,
        duration: float,
        *,
        impact: float = 0.0,
        limb_darkening: tuple[float, float] | None = None,
    ) -> FittedTransit:
        """Solve for a transit's depth together with the PLD weights, and update `flux`.

        The depth and its error are those of `everest.likelihood`, but as fractions of the aperture's light.
        The transit stays in `flux` at its full depth, and later calls of `compute` fit it again. It takes
        the place of an earlier fit of the same transits, as when the ephemeris is refined. If jPLD
        found a `period`, its whole fit is first repeated with the transits masked, which renews `lam` and the GP.
        `duration` runs from first to fourth contact; `limb_darkening` is quadratic: by default the host's, or the
        Sun's. The shape is held fixed, so a wrong `impact` biases the depth by several per cent: pass a
        candidate's own.

        Returns
        -------
        FittedTransit
            With `depth`, `depth_err` and `undiluted_depth`.

        Examples
        --------
        >>> transit = star.fit_transit(2309.3, 6.21, 0.12)
        >>> round(transit.depth, 4)
        0.0006
        """
        star = self._record.photometry
        with naming(star.label), collecting_warnings() as warnings:
            planet = place(check_ephemeris(t0, period, duration), star.target.mission, self.time)
            darkening = as_floats("limb_darkening", star.limb_darkening if limb_darkening is None else limb_darkening)
            if darkening.shape != (2,):
                raise InputError(f"limb_darkening is {limb_darkening!r}, but must be two numbers")
            transit = FittedTransit(planet, float(impact), (float(darkening[0]), float(darkening[1])), depth=1e-3)
            others = [other for other in self.transits if not other.planet.resembles(planet, self.time)]
            for old in self.transits:
                if old not in others and not 0.9 < old.planet.period / planet.period < 1.1:
                    warn(
                        "transit_fit_replaced",
                        f"the fit with period {planet.period:g} days replaces that with {old.planet.period:g}, "
                        "since their transits mostly coincide",
                    )
            trial = with_transit(self._consistent(), others, transit, self._threads)  # an error changes nothing
        self._record = trial
        issue(self._computed(list(dict.fromkeys(warnings))), star.label)
        return self.transits[-1]

    def search(
        self,
        min_period: float = MIN_PERIOD,
        max_period: float | None = None,
        false_alarm: float = FALSE_ALARM,
        *,
        host: Host | None = None,
        threads: int | None = None,
        progress: bool | None = None,
    ) -> Candidates:
        """Find transits under the fit's full covariance, and vet them. The star is not changed.

        The search is blind: it also finds planets that are masked, fitted or clipped.

        Parameters
        ----------
        min_period, max_period
            Days. By default up to the length of the data. Single events are found in any case. A strong signal
            outside the range is taken out, and a warning gives its period. One of under 0.3 days is reported, unless
            `min_period` is above that.
        false_alarm
            A signal is reported if this star's noise has at most this chance of giving one as good.
        host
            The star for which size and duration are judged, and a radius is given. By default, `self.host`.
        threads
            By default, those of the fit. The result does not depend on it.
        progress
            Whether to show a progress bar. By default, for long searches on a terminal.

        Returns
        -------
        Candidates
            Strongest first, each with a `verdict` and its `reasons`.

        Raises
        ------
        InputError
            If the range of periods is empty or past its limit, or the data are too few.

        Examples
        --------
        >>> best = star.search(min_period=1)[0]
        >>> best.verdict
        'planet candidate'
        """
        scope = Scope.check(min_period, max_period, false_alarm)
        count = self._threads if threads is None else thread_count(threads)
        found = find_candidates([self._consistent()], scope, count, progress, parse_host(host))
        issue(found.warnings, self._record.photometry.label)
        return found

    def locate(self, t0: float | None = None, period: float | None = None, duration: float | None = None) -> Location:
        """Find the star that a signal belongs to, from the pixels in and around the aperture.

        Give all three, in days, for transits or eclipses; `t0` and `duration` for a single dip; or `period` alone
        for rotation or pulsation. If the data do not show the signal, there is a warning.

        Returns
        -------
        Location
            With `row`, `column`, `ra`, `dec`, `offset`, `offset_err` and `image`.

        Examples
        --------
        >>> place = star.locate(2309.3, 6.21, 0.12)
        >>> place.offset < 3.5 * place.offset_err
        True
        """
        with naming(self._record.photometry.label), collecting_warnings() as warnings:
            found = locate(self._consistent(), t0, period, duration, self._threads)
        issue(warnings, self._record.photometry.label)
        return found

    def rotation(self) -> Rotation:
        """Measure the period of the star's rotation, from 0.1 days to half the length of the data.

        It is the highest peak of the periodogram of `flux`, without flares and transits. There is a warning if the
        pixels show that the signal is another star's.

        Returns
        -------
        Rotation
            With `period`, `period_err`, `amplitude` and `false_alarm`. The period is None for a quiet star.

        Examples
        --------
        >>> spotted = everest.detrend(paths[1])
        >>> spotted.rotation().false_alarm < 0.001
        True
        """
        with naming(self._record.photometry.label):
            found = find_rotation([self._consistent()], self._threads)
        issue(found.warnings, self._record.photometry.label)
        return found

    def write(self, path: PathLike, *, pixels: bool = True) -> Path:
        """Save as FITS, in the original's layout; or `to_table()`, if `path` ends in .csv or .ecsv.

        Only FITS can be opened again as an `Everest`. The file appears whole or not at all.
        An earlier result at `path` is replaced, but never an input of this star or other FITS data.
        With `pixels=False` the file is some 0.3 MB. It opens and plots, but cannot be fitted again or searched.

        Returns
        -------
        pathlib.Path
            Where it was written.

        Examples
        --------
        >>> path = star.write("curve.fits", pixels=False)
        """
        if text_format(as_path(path)):
            write_table(self._checked(), as_path(path))
        else:
            write_record(self._consistent() if pixels else without_pixels(self._consistent()), as_path(path))
        self._warn_if_outdated()
        return as_path(path)

    def to_table(self) -> "Table":
        """An astropy table of every row: time, flux, flux_err, flat, flat_err, good, fcor, fraw, cadn and quality.

        Returns
        -------
        astropy.table.Table
            A copy.

        Examples
        --------
        >>> table = star.to_table()[star.good]
        """
        table = make_table(self._checked())
        self._warn_if_outdated()
        return table

    def to_lightkurve(self, *, good: bool = False) -> "LightCurve":
        """A lightkurve light curve, with `fraw`, `fcor`, the centroids, `good` and `flags` as further columns.

        With `good=True` it has the good rows only, and its `quality` is 0, so that no cut on it loses a transit.
        Otherwise it has every row, and `quality` marks transits and outliers too. `flags` always does.

        Returns
        -------
        lightkurve.LightCurve
            Of the class for its mission.

        Examples
        --------
        >>> curve = star.to_lightkurve(good=True)
        """
        curve = make_curve(self._checked(), good)
        self._warn_if_outdated()
        return curve

    def plot(self, path: PathLike | None = None, *, ax: "Axes | Sequence[Axes] | None" = None) -> "Figure":
        """The raw and de-trended light curves, with masked points marked.

        With a `path` the figure is saved there, which needs no display. Otherwise it is a pyplot figure.
        Or it is that of `ax`: one Axes for the final curve, or one for each curve.

        Returns
        -------
        matplotlib.figure.Figure
            Also when it is saved.

        Examples
        --------
        >>> figure = star.plot("curve.png")
        """
        from .._plots import light_curve

        return light_curve(self._record, path, ax)

    def plot_folded(
        self,
        t0: float | None = None,
        period: float | None = None,
        duration: float | None = None,
        path: PathLike | None = None,
        *,
        ax: "Axes | Sequence[Axes] | None" = None,
    ) -> "Figure":
        """The flux folded on an ephemeris in days: by default, that of each masked or fitted planet.

        `path` and `ax` are as for `plot`, with one Axes for each planet. Without a duration it shows the whole orbit.

        Returns
        -------
        matplotlib.figure.Figure
            Also when it is saved.

        Examples
        --------
        >>> figure = star.plot_folded(2309.3, 6.21, path="folded.png")
        """
        from .._plots import folded

        with collecting_warnings() as warnings:
            figure = folded(self._record, t0, period, duration, path, ax)
        issue(warnings, self._record.photometry.label)
        return figure

    @overload
    def dvs(self, path: PathLike) -> Path: ...
    @overload
    def dvs(self, path: None = None) -> "Pages": ...
    def dvs(self, path: PathLike | None = None) -> "Path | Pages":
        """Write the data validation summary, a PDF or PNG that shows how the fit came about.

        Returns
        -------
        pathlib.Path
            Where it was written. Without a path, the pages, which a notebook shows.

        Examples
        --------
        >>> path = star.dvs("summary.pdf")
        """
        from .._plots import dvs_pages
        from .._plots.figure import save_or_show

        with naming(self._record.photometry.label):
            check_has_pixels(self._record)
        return save_or_show(lambda: dvs_pages(self._consistent()), path)

    def _repr_html_(self) -> str:
        from .._pages.notebook import curve_html

        return curve_html(self._checked())

    def _adopt(self, record: Record, threads: int) -> None:
        self._record, self._threads = record, threads
        self._segments = record.breakpoints.copy()
        written_early = any(each.code == OUTDATED.code for each in record.warnings)
        record.computed_from = [] if written_early else self._settings()  # the file lacks those behind its flux

    def _check_outdated(self) -> bool:
        """Whether there were edits since the flux was computed. Brings the record's warnings in line with that."""
        record = self._record
        flagged = any(each.code == OUTDATED.code for each in record.warnings)
        outdated = flagged if record.computed_from is None else record.computed_from != self._settings()
        if outdated != flagged:
            record.warnings = [each for each in record.warnings if each.code != OUTDATED.code] + [OUTDATED] * outdated
        return outdated

    def _warn_if_outdated(self) -> None:
        """From the line that called our caller."""
        if self._check_outdated():
            issue([OUTDATED], self._record.photometry.label, stacklevel=4)

    def _checked(self) -> Record:
        """The record, if its masks can be used."""
        for name in (*_MASKS, "foreignmask"):
            check_rows(name, getattr(self._record, name), len(self._record.flux))
        self._check_outdated()
        return self._record

    def _consistent(self) -> Record:
        """A copy of the record in which everything agrees with the present breakpoints."""
        return with_segments(self._checked(), parse_breakpoints(self._record.breakpoints) or (), self._segments)

    def _settings(self) -> list[str]:
        """A copy of what the user may edit. No setter sees `star.lam[0] *= 10`."""
        names = [*_EDITABLE, "foreignmask"] if len(self.foreignmask) else _EDITABLE  # older pickles hold the first
        return [repr(np.asarray(getattr(self._record, name), object).tolist()) for name in names]

    def _computed(self, warnings: list[CodedWarning]) -> list[CodedWarning]:
        self._record.warnings = [each for each in self._record.warnings if each.code != OUTDATED.code]
        self._adopt(self._record, self._threads)
        return self._add_warnings(warnings)

    def _add_warnings(self, warnings: list[CodedWarning]) -> list[CodedWarning]:
        self._record.warnings += [each for each in warnings if each not in self._record.warnings]
        return warnings


def wrap(record: Record, threads: int = 1) -> Everest:
    """The public face of a record."""
    star = Everest.__new__(Everest)
    star._adopt(record, threads)
    return star
