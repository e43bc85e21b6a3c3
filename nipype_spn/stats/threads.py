"""Share resampling among threads. The work is cut up in one way, however many there are."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")
_THREADS = ContextVar("threads", default=1)


@contextmanager
def using_threads(count: int) -> Iterator[None]:
    """Let the permutations and bootstraps inside a ``with`` block use ``count`` threads."""
    token = _THREADS.set(count)
    try:
        yield
    finally:
        _THREADS.reset(token)


def spread(work: Callable[[_Item], _Result], items: Iterable[_Item]) -> Iterator[_Result]:
    """Yield ``work(item)`` for each item in order, taking only a few items ahead.

    Examples
    --------
    >>> with using_threads(2):
    ...     list(spread(abs, range(-3, 3)))
    [3, 2, 1, 0, 1, 2]
    """
    if (count := _THREADS.get()) == 1:
        yield from map(work, items)
        return
    pool, pending = ThreadPoolExecutor(count), deque[Future[_Result]]()
    try:
        for item in items:
            pending.append(pool.submit(work, item))
            if len(pending) > 2 * count:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)
