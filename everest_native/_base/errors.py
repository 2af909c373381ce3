"""The package's exceptions and its warning, and the checks of options that raise them."""

import importlib
import math
import numbers
from collections.abc import Iterator
from contextlib import contextmanager
from types import ModuleType
from typing import Any


class EverestError(Exception):
    """The base of every error that this package raises."""


class InputError(EverestError, ValueError):
    """A file, array or option cannot be used. The message names the cause."""


class EverestWarning(UserWarning):
    """The result was computed, but something about it needs a look. `code` names the kind, as in `star.warnings`."""

    code: str = "other"


@contextmanager
def naming(label: object) -> Iterator[None]:
    """Put the name of the file at fault in front of an InputError's message."""
    try:
        yield
    except InputError as error:
        if str(error).startswith(f"{label}: "):
            raise
        raise InputError(f"{label}: {error}") from None


def system_code(error: BaseException | None) -> int | None:
    """The errno behind an error, if the system caused it rather than a file's contents."""
    while error and not (isinstance(error, OSError) and error.errno):
        error = error.__context__
    return error.errno if isinstance(error, OSError) else None


def integer(name: str, value: Any, low: int, high: int | None = None) -> int:
    """The option's value, if it is a whole number within the limits."""
    whole = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    if whole and low <= int(value) <= (math.inf if high is None else high):
        return int(value)
    allowed = f"of at least {low}" if high is None else f"from {low} to {high}"
    raise InputError(f"{name} is {value!r}, but must be a whole number {allowed}")


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say which extra brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise EverestError(
            f"this needs {module.split('.')[0]}, which did not import ({error}). Install it, or run "
            f"pip install '.[{extra}]' in the everest-native source folder"
        ) from None
