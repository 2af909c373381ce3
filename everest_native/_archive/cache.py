"""Keeps checked downloads, each with its SHA-256 beside it, so that later damage is noticed."""

import hashlib
import json
import os
import re
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from .._base.atomic import replacing
from .._base.convert import as_path
from .client import Chunks, NotFoundError, Service, UnavailableError


def folder(service: Service) -> Path:
    """Where the service's replies are kept. Those from another address than its usual one lie apart."""
    if named := os.environ.get("EVEREST_CACHE"):
        root = as_path(named)
    else:
        root = as_path(os.environ.get("XDG_CACHE_HOME") or "~/.cache") / "everest-native"
    host, *_ = endpoint = _endpoint(service.address)
    if endpoint == _endpoint(service.default):
        return root
    tag = hashlib.sha256(ascii(endpoint).encode()).hexdigest()[:12]
    return root / "endpoints" / f"{re.sub(r'[^a-z0-9.-]', '_', host)[:60]}-{tag}"


def _endpoint(address: str) -> tuple[str, str, int, str]:
    """What tells two servers apart. A password does not."""
    parts = urlsplit(address)
    return parts.hostname or "", parts.scheme, parts.port or (443 if parts.scheme == "https" else 80), parts.path


def _beside(path: Path, ending: str) -> Path:
    return path.with_name(f".{path.name}.{ending}")


def digest(path: Path) -> bytes:
    total = hashlib.sha256()
    with path.open("rb") as stream:
        while chunk := stream.read(1 << 20):
            total.update(chunk)
    return total.hexdigest().encode()


def intact(path: Path) -> bool:
    try:
        return _beside(path, "sha256").read_bytes() == digest(path)
    except OSError:
        return False


def store(path: Path, chunks: Chunks, check: Callable[[Path], object] | None = None) -> None:
    """The file appears only if all of it arrives and `check` does not raise."""
    with replacing(path) as stream:
        stream.writelines(chunks)
        stream.flush()
        if check:
            check(Path(stream.name))
        total = digest(Path(stream.name))
    with replacing(_beside(path, "sha256")) as stream:
        stream.write(total)


def lacked(service: Service, name: str) -> bool:
    """Whether the server had no such file when it last answered."""
    return os.path.exists(_beside(folder(service) / name, "absent"))


def file(service: Service, name: str, download: Callable[[Path], object]) -> Path:
    """The cached file, which `download` stores first if need be.

    A file that the server lacked is asked for each time, lest a passing fault be kept for ever. Without
    an answer, the last one stands, so that a run without the network goes as the run before it.
    A file that was ever stored exists, whatever the server says later, so its lack is no NotFoundError.
    """
    path = folder(service) / name
    if intact(path):
        return path
    absent = _beside(path, "absent")
    seen = os.path.exists(path) or os.path.exists(_beside(path, "sha256"))
    try:
        download(path)
    except NotFoundError as error:
        if seen:
            raise UnavailableError(f"{error}, though it gave that file before. Try again later") from None
        with suppress(OSError):  # a read-only cache loses only the memory of this
            absent.parent.mkdir(parents=True, exist_ok=True)
            absent.touch()
        raise
    except UnavailableError as error:
        if os.path.exists(path):
            raise UnavailableError(f"the cached {path} is damaged, and {error}") from None
        if os.path.exists(absent) and not seen:
            raise NotFoundError(f"the archive had no {path.name} when it last answered") from None
        raise
    with suppress(OSError):
        absent.unlink()
    return path


def _search(service: Service, name: str) -> Path:
    return folder(service) / "searches" / f"{name}.json"


def last_answer(service: Service, name: str) -> list[Any] | None:
    path = _search(service, name)
    return json.loads(path.read_bytes()) if intact(path) else None


def answer(
    service: Service,
    name: str,
    ask: Callable[[], list[Any]],
    *,
    keep_empty: bool = False,
    whole: list[Any] | None = None,
) -> list[Any]:
    """The rows that a search gave, from the cache if it was made before. K2's holdings no longer change.

    No rows, or rows that fall short of `whole`, may stem from a passing fault, so they stand only while there is no
    answer; the former only with `keep_empty`.
    """
    known = last_answer(service, name)
    if known and whole in (None, known):
        return known
    try:
        rows = ask()
    except UnavailableError:
        if known is None:
            raise
        return known
    if (rows or keep_empty) and rows != known:
        store(_search(service, name), iter([json.dumps(rows).encode()]))
    return rows
