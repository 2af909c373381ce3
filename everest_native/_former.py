"""Where classes lived in earlier releases, since pickles name them by module.

A class that can be in a pickle gets a line here when it moves.
"""

import importlib
import sys
from types import ModuleType
from typing import Any

_MOVED = {  # then: today
    # Release 0.1.2
    "_corrector": "_api.corrector",
    "_errors": "_base.errors",
    "_header": "_io.header",
    "_missions": "_base.missions",
    "_photometry": "_pixels.photometry",
    "_record": "_result.record",
    "_star": "_api.everest",
    "_target": "_io.target",
    "_tpf": "_io.pixel_file",
    # Release 0.2.0
    "_search.pixels": "_search.difference_image",
}
_RENAMED = {"Place": "Centroid"}


class _Signpost(ModuleType):
    """Stands at the old name, and imports the new module only when a pickle asks for a class."""

    def __getattr__(self, name: str) -> Any:
        if not name[:1].isupper():  # tools that walk through sys.modules must not set off imports
            raise AttributeError(f"module {self.__name__!r} has no attribute {name!r}")
        today = importlib.import_module(f".{_MOVED[self.__name__.partition('.')[2]]}", __package__)
        return getattr(today, _RENAMED.get(name, name))


def register() -> None:
    for old in _MOVED:
        sys.modules[f"{__package__}.{old}"] = _Signpost(f"{__package__}.{old}")
