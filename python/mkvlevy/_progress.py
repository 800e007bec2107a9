"""Progress bars."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager

Report = Callable[[float], object]


@contextmanager
def progress_bar(wanted: bool, name: str) -> Iterator[Report | None]:
    """Yield a function that takes the fraction done, or None if no bar is wanted."""
    if not wanted:
        yield None
        return
    from tqdm.auto import tqdm

    with tqdm(total=100, desc=name, bar_format="{l_bar}{bar}| {elapsed}<{remaining}") as bar:
        yield lambda fraction: bar.update(max(int(100 * fraction) - bar.n, 0))
        bar.update(100 - bar.n)
