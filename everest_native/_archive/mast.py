"""Downloads the rows of lightkurve's search results. A file enters the cache only once it has been read to its end."""

import hashlib
import os
import re
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from .._base.errors import EverestError, InputError, import_extra
from .._base.warnings import CodedWarning, issue
from .._io.fits_reader import open_fits
from .._io.names import catalogue_number, proper_name

CUTOUT_SIZE = 25  # pixels, so that some stars lie over seven pixels from the aperture and can serve as neighbours
_SECTOR_SECONDS, _BYTES_A_PIXEL = 27.4 * 86400, 20  # a cutout has five images of four bytes


class Product(NamedTuple):
    """One season's file."""

    title: str  # such as "TESS Sector 07"
    path: Path  # in lightkurve's cache
    size: int  # bytes; an estimate for a cutout
    row: Any = None  # a search result with just this; None if the archive could not be asked

    @property
    def season(self) -> int:
        """lightkurve leaves out the number 0."""
        return int(found[1]) if (found := re.search(r" (\d+)[ab]?$", self.title)) else 0


@contextmanager
def asking(what: str) -> Iterator[None]:
    """lightkurve, astroquery and their libraries raise errors of many kinds, and warn of what we report ourselves."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except EverestError:
        raise
    except Exception as error:
        cause = " ".join(str(error).split())[:300] or type(error).__name__
        raise EverestError(f"{what} failed: {cause.rstrip('.')}. Run the command again later") from None


def products(result: Any) -> list[Product]:
    """Where lightkurve itself would keep each mission file, so that neither downloads what the other has."""
    cache, found = Path(import_extra("lightkurve", "lightkurve").config.get_cache_dir()), []
    for place, row in enumerate(result.table):
        if row["author"] == "TESScut":
            name = str(row["target_name"])
            label = (
                re.sub(r"[^a-z0-9.+-]+", "_", name.lower())[:40] + "-" + hashlib.sha256(name.encode()).hexdigest()[:4]
            )
            path = cache / "everest-native" / f"tesscut-{label}-s{row['sequence_number']:04d}_tp.fits"
            size = _SECTOR_SECONDS / float(row["exptime"]) * _BYTES_A_PIXEL * CUTOUT_SIZE**2
        else:
            parts = [str(row[name]) for name in ("obs_collection", "obs_id", "productFilename")]
            if any(part in ("", ".", "..") or os.sep in part for part in parts):
                raise EverestError(f"the archive names a file {'/'.join(parts)!r}, which cannot be stored")
            path, size = cache.joinpath("mastDownload", *parts), row["size"] if "size" in row.colnames else 0
        found.append(Product(str(row["mission"]).strip(), path, int(size or 0), result[place]))
    return found


def _check_whole(path: Path) -> None:
    with open_fits(path) as reader:
        tables = 0
        while reader.next_header() is not None:
            tables += bool(reader.column_shapes())
        reader.finish()
    if not tables:
        raise InputError("it ends before its table")


def is_cached(product: Product) -> bool:
    """lightkurve leaves a download that was cut off in its cache."""
    try:
        _check_whole(product.path)
    except InputError:
        return False
    return True


def download(product: Product) -> Path:
    if product.row is None:
        raise EverestError("it is not in the cache, and the archive could not be asked. Run the command again later")
    is_cutout = product.row.table["author"][0] == "TESScut"
    with asking("the download"):
        product.path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".download-", dir=product.path.parent) as folder:
            product.row.download(download_dir=folder, cutout_size=CUTOUT_SIZE if is_cutout else None)
            (path,) = Path(folder).rglob("*.fits*")
            try:
                _check_whole(path)
            except InputError:
                raise EverestError("the download was cut off. Run the command again") from None
            if is_cutout:
                _name_cutout(path, str(product.row.table["target_name"][0]))
            os.replace(path, product.path)
    return product.path


def _name_cutout(path: Path, asked: str) -> None:
    """TESScut knows only the position."""
    from astropy.io import fits

    if number := catalogue_number(asked, "TIC"):
        fits.setval(path, "TICID", value=number)
    elif name := proper_name(asked):
        fits.setval(path, "OBJECT", value=name)


def download_all(result: Any, season: int | None = None) -> list[Path]:
    """Those of one season, if it is given. A file that fails is a warning, unless all do."""
    paths, failures = [], []
    for product in (each for each in products(result) if season in (None, each.season)):
        try:
            paths.append(product.path if is_cached(product) else download(product))
        except EverestError as error:
            failures.append(f"{product.title}: {error}")
    if failures and not paths:
        raise EverestError(failures[0])
    issue(CodedWarning("season_failed", text) for text in failures)
    return paths
