"""Opens whatever the user gave as one star's seasons."""

import os
from collections.abc import Iterable
from typing import Any

from .._base.convert import as_path, is_search_result
from .._base.errors import InputError
from .._curves.sources import is_arrays, is_table
from .._model.loading import CURVE, PIXELS, kind_of
from .detrend import detrend
from .everest import Everest
from .light_curve import from_light_curve


def is_one_season(source: Any) -> bool:
    in_memory = isinstance(source, Everest) or hasattr(source, "pipeline_mask") or is_table(source) or is_arrays(source)
    return in_memory or isinstance(source, str | os.PathLike)


def each_season(seasons: Any) -> list[Any]:
    """Lists and lightkurve's collections are taken apart. Its search results are left whole."""
    if is_search_result(seasons) or is_one_season(seasons):
        return [seasons]
    if isinstance(seasons, bytes) or not (isinstance(seasons, Iterable) or hasattr(seasons, "data")):
        raise InputError(
            f"a season is a {type(seasons).__name__}, but must be a result of detrend, a light curve, a target pixel "
            "file, or a list of those"
        )
    return [each for item in seasons for each in each_season(item)]


def opened(seasons: Any) -> list[Everest]:
    """Pixels are de-trended with the defaults."""
    given = []
    for each in each_season(seasons):
        if is_search_result(each):
            from .._archive.mast import download_all

            given += download_all(each)
        else:
            given.append(each)
    if not given:
        raise InputError("seasons is empty. Give at least one result of detrend, or a light curve")
    return [*map(_open, given)]


def _open(source: Any) -> Everest:
    if isinstance(source, Everest):
        return source
    if isinstance(source, str | os.PathLike):
        kind = kind_of(as_path(source))
    else:
        kind = PIXELS if hasattr(source, "pipeline_mask") else CURVE
    return from_light_curve(source) if kind == CURVE else detrend(source) if kind == PIXELS else Everest(source)
