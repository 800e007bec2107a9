"""Threads that run several calls of the core at once."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, TypeVar

from .. import _core

if TYPE_CHECKING:
    from concurrent.futures import ThreadPoolExecutor

_Item = TypeVar("_Item")
_Value = TypeVar("_Value")


def _unpin() -> None:
    """Under OMP_PROC_BIND a new thread inherits the one core that OpenMP gave the first."""
    if (processors := _core.bound_processors()) and hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, processors)


def thread_pool(threads: int) -> ThreadPoolExecutor:
    """Zero stands for the default count."""
    from concurrent.futures import ThreadPoolExecutor

    return ThreadPoolExecutor(threads or _core.default_threads(), initializer=_unpin)


def mapped(
    function: Callable[[_Item], _Value],
    items: Iterable[_Item],
    count: int,
    abandon: Callable[[], None] = lambda: None,
) -> list[_Value]:
    """The items are made on this thread, while others work on those that are ready. Each of them
    takes one thread of the core. Fewer items than threads are better served by the core's own.
    `abandon` tells the calls that are still running to stop, after an error or Ctrl-C."""
    if not 1 < _core.thread_count() <= count:
        return list(map(function, items))

    def alone(item: _Item) -> _Value:
        with _core.Threads(1):
            return function(item)

    pool = thread_pool(_core.thread_count())
    try:
        return list(pool.map(alone, items))
    except BaseException:
        abandon()
        raise
    finally:
        pool.shutdown(cancel_futures=True)
