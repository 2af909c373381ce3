"""Simulated pixel files to try the package on."""

from pathlib import Path

from .._base.convert import as_path
from .._base.errors import InputError
from .._base.types import PathLike
from .._io.fits_reader import peek
from .._io.header import value
from .._sim import examples, write_field


def example_field(folder: PathLike, *, mission: str = "K2") -> list[Path]:
    """Write the target pixel files of a simulated field, whose true signals are known.

    The K2 field is a whole campaign of 15 stars, in 55 MB. The first five are a planet host (600 ppm every 6.21 days),
    a spotted star, an eclipsing binary, an RR Lyrae star, and a star beside a faint binary. The rest are quiet.

    The TESS field is a sector of 12 stars. The first is a blended planet host (4,000 ppm of its own light every 3.72
    days), and the second a spotted star.

    Parameters
    ----------
    folder
        It is made if need be. Files of an earlier call are replaced by equal ones.
    mission
        "K2" or "TESS".

    Returns
    -------
    list of pathlib.Path
        The files, the planet host's first.

    Raises
    ------
    InputError
        If the folder holds real data, whose stars could take these for their neighbours.

    Examples
    --------
    >>> paths = everest.example_field("field")
    >>> paths[0].name
    'ktwo201000001-c05_lpd-targ.fits.gz'
    """
    if str(mission).upper() not in examples.FIELDS:
        raise InputError(f"mission is {mission!r}, but an example field is of {' or '.join(examples.FIELDS)}")
    path = as_path(folder)
    if path.exists() and not path.is_dir():
        raise InputError(f"{path}: this is a file, not a folder. Give another name")
    for file in sorted(path.glob("*")):
        if file.is_file() and (header := peek(file)) is not None and value(header, "SIMDATA") is not True:
            raise InputError(
                f"{path}: {file.name} is not simulated, and must not be mixed with these. Give a new folder"
            )
    return write_field(path, *examples.FIELDS[str(mission).upper()], compress=True)
