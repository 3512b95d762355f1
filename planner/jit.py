"""Compiling loops, the node's kernel among them, with Numba."""

import os
import zlib
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import FunctionType
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

from edge import kernel
from protocol.host import counts

_F = TypeVar("_F", bound=Callable[..., Any])
_T = TypeVar("_T")
_R = TypeVar("_R")

# No loop allocates, so reference counting is off: it would cost more than a tick does.
_OPTIONS = {"_nrt": False, "error_model": "numpy"}

for _function in (*vars(kernel).values(), counts.to_level):
    if isinstance(_function, FunctionType) and _function.__module__ in (kernel.__name__, counts.__name__):
        register_jitable(**_OPTIONS)(_function)

# Numba's cache notices a change to a function's own file, but not to those of the functions it calls.
_SOURCES = (Path(kernel.__file__), Path(counts.__file__), Path(__file__).with_name("sampler.py"))
_STAMP = zlib.crc32(b"".join(path.read_bytes() for path in _SOURCES))


def jit(function: _F) -> _F:
    """Compile on first use, and keep the result on disk. The function must not allocate."""
    function.__qualname__ += f"_{_STAMP:08x}"
    try:
        return cast(_F, numba.njit(cache=True, nogil=True, **_OPTIONS)(function))
    except RuntimeError:  # There is no writable folder for the cache.
        return cast(_F, numba.njit(nogil=True, **_OPTIONS)(function))


def inner(function: _F) -> _F:
    """Let compiled loops call this function. It is inlined, since a call would copy every array's descriptor."""
    return cast(_F, register_jitable(forceinline=True, **_OPTIONS)(function))


def in_parallel(work: Callable[[_T], _R], items: Iterable[_T]) -> list[_R]:
    """`work` on each item, over the cores. Each item carries its own seed, so the result is the same on any machine."""
    pool = ThreadPoolExecutor(os.cpu_count())
    try:
        return list(pool.map(work, items))
    finally:
        pool.shutdown(cancel_futures=True)
