"""The noise model of a star, as a likelihood for the user's own models."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._base.convert import as_floats
from .._base.errors import InputError, naming
from .._base.native import core
from .._base.types import Floats, SeasonsLike
from .._base.warnings import CodedWarning, collecting_warnings, issue
from .._model.core_calls import call
from .._model.noise import season_inputs
from .._model.options import thread_count
from .._result.seasons import as_observed, in_order, star_name
from .seasons import opened


class LinearFit(NamedTuple):
    """The result of `Likelihood.fit`."""

    coefficients: Floats  # (templates)
    covariance: Floats  # (templates, templates)


class Likelihood:
    """The log likelihood of any model of a star's flux. `everest.likelihood` makes one.

    Call it with the factor on the target's own flux at each `time`, which is 1 out of transit. Average the model over
    `exposure`. The spacecraft's motion, the star's variability and the level of the flux are marginalised over, so the
    model must hold none of them. It can be pickled, and called from several threads.

    Attributes
    ----------
    time
        Days, of the rows that are used: the good ones, without flares. Short cadence is in bins of up to ten minutes.
        For seasons of missions that count time differently, a full BJD.
    exposure
        Days, for each row.
    warnings
        Every warning about how the seasons were joined.

    Examples
    --------
    >>> import numpy as np
    >>> like = everest.likelihood(star)
    >>> box = np.abs((like.time - 2309.3 + 3) % 6.21 - 3) < 0.05
    >>> like(1 - 5e-4 * box) - like(np.ones(len(box))) > 100
    True
    """

    def __init__(self, made: tuple[object, Floats, Floats], name: str, warnings: list[CodedWarning]) -> None:
        self._held, self.time, self.exposure = made
        self._name, self.warnings = name, warnings

    def __call__(self, model: ArrayLike) -> float:
        plain = type(model) is np.ndarray and model.dtype == np.float64 and model.flags.carray
        values: Any = model if plain else np.ascontiguousarray(as_floats("the model", model, ""))
        if values.ndim != 1:
            raise InputError(f"the model has shape {values.shape}, but must have one value for each of like.time")
        return call(core.evaluate, self._held, values)

    def fit(self, templates: ArrayLike) -> LinearFit:
        """The best model of the form `1 + templates @ coefficients`, by generalised least squares.

        Parameters
        ----------
        templates
            (rows, columns), a list of columns, or one column. For the coefficient to be a depth, a transit's template
            is -1 at its middle and 0 outside.

        Returns
        -------
        coefficients, covariance
            Arrays of shape (columns) and (columns, columns), in fractions of the target's own light.

        Raises
        ------
        InputError
            If the length is wrong, a value is not finite, or a column is 0 throughout or a combination of the others.

        Examples
        --------
        >>> like = everest.likelihood(star)
        >>> depth, covariance = like.fit(-1.0 * (abs((like.time - 2309.3 + 3) % 6.21 - 3) < 0.05))
        """
        columns, rows = as_floats("templates", templates, ""), len(self.time)
        if columns.ndim == 1 or (columns.ndim == 2 and len(columns) != rows and columns.shape[1] == rows):
            columns = np.atleast_2d(columns).T
        if columns.ndim != 2:
            raise InputError(f"templates has shape {columns.shape}, but must be ({rows}, columns) to match like.time")
        coefficients, covariance = call(core.fit_templates, self._held, np.ascontiguousarray(columns))
        return LinearFit(coefficients, covariance.reshape(len(coefficients), -1))

    def __repr__(self) -> str:
        return f"<Likelihood of {self._name}: {len(self.time)} rows>"

    def __getstate__(self) -> dict[str, Any]:
        return {"saved": core.save_likelihood(self._held), "name": self._name, "warnings": self.warnings}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._held, self.time, self.exposure = call(core.load_likelihood, state["saved"])
        self._name, self.warnings = state["name"], state["warnings"]


def likelihood(stars: SeasonsLike, *, threads: int | None = None) -> Likelihood:
    """Learn a star's noise, and return the likelihood under it. The search and `fit_transit` use the same model.

    The noise is learnt without the transits that are masked or fitted, and without the dips and flares that stand out.
    No planet is subtracted, so a model must hold all of them. It is diluted by each season's crowding where that is
    known, so its depths are fractions of the target's own light.

    Parameters
    ----------
    stars
        One star's seasons, as for `search`: results of `detrend`, or any light curves.
    threads
        By default, all cores up to 16. The result does not depend on it.

    Returns
    -------
    Likelihood
        It keeps no reference to the stars.

    Raises
    ------
    InputError
        If they are of different stars, one is given twice, or one was saved without its pixels.

    Examples
    --------
    >>> like = everest.likelihood(star)
    """
    count = thread_count(threads)
    records = [star._consistent() for star in opened(stars)]
    name = star_name(records)
    with naming(name), collecting_warnings() as warnings:
        if len(records) == 1 and math.isnan(records[0].photometry.stamp.crowding):  # no other season is at odds
            seasons, times, _ = as_observed(records[0])
        else:
            seasons, times, _ = in_order(records)
        made = call(core.make_likelihood, [*map(season_inputs, seasons, times)], count)
    issue(warnings, name)
    return Likelihood(made, name, warnings)
