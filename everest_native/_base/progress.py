"""The progress bar of one long call into the core."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def progress_bar(title: str, wanted: bool | None, long: bool) -> Iterator[Callable[[float], object] | None]:
    """Yields what to call with the fraction done. By default only a `long` wait gets one, and only on a terminal."""
    if not (long and sys.stderr is not None and sys.stderr.isatty() if wanted is None else wanted):
        yield None
        return
    from tqdm import tqdm

    with tqdm(total=100, desc=title, bar_format="{l_bar}{bar}| {elapsed}<{remaining}") as bar:
        yield lambda fraction: bar.update(int(100 * fraction) - bar.n)
        bar.update(100 - bar.n)
