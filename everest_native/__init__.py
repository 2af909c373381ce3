"""Pixel level decorrelation of K2, Kepler and TESS light curves, on a C++ core.

Only the names in ``__all__`` are public.
"""

import importlib
from typing import TYPE_CHECKING, Any

from ._detrend import detrend, detrend_arrays
from ._errors import EverestError, EverestWarning, InputError
from ._native import vector_level
from ._star import Everest
from ._version import __version__

if TYPE_CHECKING:
    from ._archive import fetch
    from ._campaign import campaign
    from ._corrector import EverestCorrector
    from ._cotrend import cotrend
    from ._inject import inject

# Imported on first use, so that de-trending one star does not wait for their libraries.
_LAZY = {
    "EverestCorrector": "._corrector",
    "campaign": "._campaign",
    "cotrend": "._cotrend",
    "fetch": "._archive",
    "inject": "._inject",
}

__all__ = [
    "Everest",
    "EverestCorrector",
    "EverestError",
    "EverestWarning",
    "InputError",
    "__version__",
    "campaign",
    "cotrend",
    "detrend",
    "detrend_arrays",
    "fetch",
    "inject",
    "vector_level",
]


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(_LAZY[name], __name__), name)


def __dir__() -> list[str]:
    return __all__
