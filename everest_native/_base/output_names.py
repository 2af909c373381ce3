"""Names of output files. They come from the input's name, so no header can steer them."""

import re
from pathlib import Path


def stem(source: Path) -> str:
    """The input's name without the endings of its format, or those of an earlier result."""
    bare = re.sub(
        r"(-targ|_tp|_everest)?(\.(fits?|fts|e?csv|tsv|txt|dat|tbl|vot))?(\.fz)?(\.gz)?$",
        "",
        source.name,
        count=1,
        flags=re.IGNORECASE,
    )
    return bare.lstrip(".") or "star"


def result_name(source: Path, ending: str = "fits") -> str:
    return f"{stem(source)}_everest.{ending}"


def candidates_name(source: Path, ending: str = "pdf") -> str:
    return f"{stem(source)}_candidates.{ending}"


def planets_name(source: Path, ending: str) -> str:
    return f"{stem(source)}_planets.{ending}"


def dvs_name(source: Path, ending: str = "pdf") -> str:
    return f"{stem(source)}_dvs.{ending}"
