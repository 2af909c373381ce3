"""Pixel level decorrelation of K2, Kepler and TESS light curves, on a C++ core.

Only the names in ``__all__`` are public.
"""

import importlib
from typing import TYPE_CHECKING, Any

from . import _former
from ._api.detrend import detrend, detrend_arrays
from ._api.everest import Everest
from ._api.light_curve import from_light_curve
from ._api.likelihood import likelihood
from ._api.rotation import rotation
from ._api.search import search
from ._api.stitch import stitch
from ._base.errors import EverestError, EverestWarning, InputError
from ._base.native import vector_level
from ._io.host import Host
from ._version import __version__

if TYPE_CHECKING:
    from ._api.corrector import EverestCorrector
    from ._api.cotrend import cotrend
    from ._api.example import example_field
    from ._api.planets import fit_planets
    from ._archive import fetch
    from ._campaign import campaign
    from ._inject import inject
    from ._run import run

_former.register()

# Imported on first use, so that de-trending one star does not wait for their libraries.
_LAZY = {
    "EverestCorrector": "._api.corrector",
    "campaign": "._campaign",
    "cotrend": "._api.cotrend",
    "example_field": "._api.example",
    "fetch": "._archive",
    "fit_planets": "._api.planets",
    "inject": "._inject",
    "run": "._run",
}

__all__ = [
    "Everest",
    "EverestCorrector",
    "EverestError",
    "EverestWarning",
    "Host",
    "InputError",
    "__version__",
    "campaign",
    "cotrend",
    "detrend",
    "detrend_arrays",
    "example_field",
    "fetch",
    "fit_planets",
    "from_light_curve",
    "inject",
    "likelihood",
    "rotation",
    "run",
    "search",
    "stitch",
    "vector_level",
]


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(_LAZY[name], __name__), name)


def __dir__() -> list[str]:
    return __all__
