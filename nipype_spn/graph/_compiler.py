"""Compile kernels with numba, cached on disk wherever a folder can be written."""

from collections.abc import Callable
from typing import Any

import numba
from numba.extending import intrinsic


def kernel(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """Compile a function that allocates nothing and releases the interpreter lock.

    Without numba's runtime, arrays passed between kernels are not reference-counted, which would
    cost more than the work of the smaller ones.
    """
    options = {
        "nogil": True,
        "error_model": "numpy",
        "_nrt": False,
        "no_cfunc_wrapper": True,
        **options,
    }

    def compiled(function: Callable[..., Any]) -> Any:
        try:
            return numba.njit(cache=True, **options)(function)
        except RuntimeError:  # Neither the package nor the home can be written: compile each run.
            return numba.njit(**options)(function)

    return compiled


# A step is compiled into the kernels that call it, and cached with them.
step: Any = numba.njit(
    error_model="numpy",
    _nrt=False,
    no_cfunc_wrapper=True,
    no_cpython_wrapper=True,
    forceinline=True,
)


@intrinsic
def lowest_bit(_context: Any, word: Any) -> Any:
    """Return the position of a non-zero word's lowest set bit."""

    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], context.get_constant(numba.boolean, True))

    return numba.int64(word), generate
