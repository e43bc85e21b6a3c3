"""Compile kernels with numba, cached on disk wherever a folder can be written."""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba.extending import intrinsic

# Without numba's runtime a function cannot allocate, but the arrays passed to it are not
# reference-counted, which would cost more than the work of the smaller steps.
_BARE: dict[str, Any] = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """Compile a function that allocates nothing and releases the interpreter lock."""

    def compiled(function: Callable[..., Any]) -> Any:
        try:
            return numba.njit(cache=True, nogil=True, **_BARE, **options)(function)
        except RuntimeError:  # Neither the package nor the home can be written: compile each run.
            return numba.njit(nogil=True, **_BARE, **options)(function)

    return compiled


def step(function: Callable[..., Any]) -> Any:
    """Compile a function into the kernels that call it; it is cached with them."""
    inlined: dict[str, Any] = {"forceinline": True, "no_cpython_wrapper": True}
    return numba.njit(**_BARE, **inlined)(function)


@step
def index(value: int) -> Any:
    """Tell the compiler that an index is not negative, which spares a test at each use."""
    return np.int64(np.uint32(value))


def _lowest_bit(_context: Any, word: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], context.get_constant(numba.boolean, True))

    return numba.int64(word), generate


#: The position of a non-zero word's lowest set bit, in one instruction.
lowest_bit: Any = intrinsic(_lowest_bit)
