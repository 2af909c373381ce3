"""The fit in the style of lightkurve's correctors."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from .._base.errors import EverestError, InputError
from .._base.limits import DEFAULT_NEIGHBORS
from .._base.types import ApertureLike, Bools, BreakpointsLike, LightkurvePixels, NeighborsLike, PlanetsLike
from .._base.warnings import issue
from .._io.host import Host, parse_host
from .._model.fit import fit
from .._model.loading import load
from .._model.options import Settings, parse_neighbors
from .._pixels.aperture import parse_aperture
from .._planets.ephemeris import check_room, parse_planets
from .._result.masks import as_switches
from .everest import Everest, wrap
from .neighbors import neighbors_of

if TYPE_CHECKING:
    from lightkurve import LightCurve
    from matplotlib.figure import Figure


class EverestCorrector:
    """De-trends a lightkurve target pixel file.

    `aperture_mask` is a boolean image, "pipeline", "all", "threshold" (lightkurve's), or None for the
    automatic aperture. After `correct`, `aperture_mask` and `cadence_mask` hold what was really used,
    `corrected_lc` the light curve, and `star` the full `Everest` result.

    Examples
    --------
    >>> import lightkurve
    >>> curve = everest.EverestCorrector(lightkurve.read(paths[0])).correct(model="jPLD")
    """

    def __init__(self, tpf: LightkurvePixels, aperture_mask: ApertureLike | None = None) -> None:
        if not hasattr(tpf, "quality_mask") or not hasattr(tpf, "hdu"):
            raise InputError(f"tpf is a {type(tpf).__name__}, but must be a lightkurve target pixel file")
        self.tpf = tpf
        self.aperture_mask = self._last_used = self._wanted = aperture_mask
        self.cadence_mask: Bools | None = None
        self.corrected_lc: LightCurve | None = None
        self.star: Everest | None = None

    def correct(
        self,
        cadence_mask: ArrayLike | None = None,
        *,
        aperture_mask: ApertureLike | None = None,
        model: str = "nPLD",
        neighbors: NeighborsLike = DEFAULT_NEIGHBORS,
        planets: PlanetsLike = (),
        breakpoints: BreakpointsLike = "auto",
        pld_order: int = 3,
        threads: int | None = None,
        seed: int = 0,
        safeguards: bool = True,
        host: Host | None = None,
    ) -> "LightCurve":
        """A lightkurve light curve with one row for each of `tpf.time`.

        `cadence_mask` is True at the cadences that the fit may use, for each of `tpf.time` or for each row of the
        file. The others are masked as transits: they are corrected too, and stay good. The remaining options are
        those of `detrend`.

        The curve's `quality` marks transits and outliers, so select with its `good` column, or take
        `star.to_lightkurve(good=True)`.

        Returns
        -------
        lightkurve.LightCurve
            As from `Everest.to_lightkurve`.
        """
        settings = Settings.check(model, breakpoints, pld_order, threads, seed, None, None, safeguards)
        wanted, known = parse_neighbors(neighbors), parse_planets(planets)
        if aperture_mask is not None:
            self._wanted = aperture_mask
        elif self.aperture_mask is not self._last_used:  # the user has set the attribute
            self._wanted = self.aperture_mask
        loaded = load(self.tpf, parse_aperture(self._aperture()), host=parse_host(host))
        photometry = loaded.star
        shown = photometry.shown  # lightkurve hides the other rows
        if shown is None:
            raise InputError("the target pixel file's rows are not in order of time. Use detrend(), which sorts them")
        transits = np.zeros(len(shown), bool)
        covered = np.ones(len(shown), bool) if np.asarray(cadence_mask).shape == shown.shape else shown
        if (use := as_switches("cadence_mask", cadence_mask, int(covered.sum()))) is not None:
            transits[covered] = ~use
        check_room(photometry.usable, transits | ~shown)
        photometry = replace(photometry, bad=photometry.bad | (~shown & ~photometry.missing))
        loaded = loaded._replace(star=photometry)

        record = fit(loaded, neighbors_of(loaded, wanted, settings), known, settings, masked=transits)
        issue(record.warnings, photometry.label)

        self.star = wrap(record, settings.threads)
        used = photometry.usable
        used[record.outmask] = used[record.foreignmask] = used[record.transitmask] = False
        self.cadence_mask = used[shown]
        self.aperture_mask = self._last_used = self.star.aperture
        self.corrected_lc = self.star.to_lightkurve()[shown]
        return self.corrected_lc

    def diagnose(self) -> "Figure":
        """A figure of the light curve before and after the last `correct`.

        Returns
        -------
        matplotlib.figure.Figure
            As from `Everest.plot`.
        """
        if self.star is None:
            raise EverestError("there is nothing to diagnose yet. Call correct() first")
        return self.star.plot()

    def _aperture(self) -> ApertureLike:
        name = self._wanted.lower() if isinstance(self._wanted, str) else None
        if self._wanted is None or name == "default":
            return "auto"
        return self.tpf.create_threshold_mask() if name == "threshold" else self._wanted
