"""The neighbours that the user asks for, wherever they are."""

from dataclasses import replace
from typing import Any

from .._base.convert import is_search_result
from .._model.loading import Loaded
from .._model.neighbors import Regressors, Supply, gather
from .._model.options import NeighborChoice, Settings


def neighbors_of(loaded: Loaded, wanted: NeighborChoice, settings: Settings, home: Supply | None = None) -> Regressors:
    """Of a search result, the files of the target's season are downloaded first."""
    if settings.model != "rPLD" and wanted.files and any(map(is_search_result, wanted.files)):
        from .._archive.mast import download_all

        files: list[Any] = []
        for each in wanted.files:
            files += download_all(each, loaded.star.target.whole_season) if is_search_result(each) else [each]
        wanted = replace(wanted, files=tuple(files))
    return gather(loaded, wanted, settings, home)
