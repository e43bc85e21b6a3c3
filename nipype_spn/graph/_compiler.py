"""Compile kernels with numba, cached on disk wherever a folder can be written."""

import math
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import ir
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


def aligned_zeros(*shape: int, dtype: Any = np.int64) -> np.ndarray:
    """Return zeros that start on a cache line, from which vectors load quickest."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    room = np.zeros(size + 64, dtype=np.uint8)
    return room[-room.ctypes.data % 64 :][:size].view(dtype).reshape(shape)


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


#: Words that :func:`strike_out` takes at once.
WORDS = 8


def _strike_out(_context: Any, kept: Any, sets: Any, starts: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        # LLVM splits a vector that is wider than the processor's, so this runs on any.
        vector = ir.VectorType(ir.IntType(64), WORDS)
        own, others = (
            context.make_array(signature.args[at])(context, builder, arguments[at]).data
            for at in (0, 1)
        )
        own = builder.bitcast(own, vector.as_pointer())
        left = builder.load(own, align=8)
        for at in range(starts.count):
            other = builder.gep(others, [builder.extract_value(arguments[2], at)])
            struck = builder.load(builder.bitcast(other, vector.as_pointer()), align=8)
            left = builder.and_(left, builder.not_(struck))
        builder.store(left, own, align=8)
        marks = builder.bitcast(builder.icmp_unsigned("!=", left, vector(None)), ir.IntType(WORDS))
        return builder.icmp_unsigned("!=", marks, marks.type(0))

    return numba.boolean(kept, sets, starts), generate


#: ``strike_out(kept, sets, starts)`` clears, in ``WORDS`` words, the bits of those that begin at
#: each flat position of a contiguous array. It tells whether any bit is left.
strike_out: Any = intrinsic(_strike_out)


def _common_words(_context: Any, one: Any, other: Any, start: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector, loaded = ir.VectorType(ir.IntType(64), WORDS), []
        for at in (0, 1):
            words = context.make_array(signature.args[at])(context, builder, arguments[at]).data
            place = builder.bitcast(builder.gep(words, [arguments[2]]), vector.as_pointer())
            loaded.append(builder.load(place, align=8))
        marks = builder.icmp_unsigned("!=", builder.and_(*loaded), vector(None))
        return builder.zext(builder.bitcast(marks, ir.IntType(WORDS)), ir.IntType(64))

    return numba.int64(one, other, start), generate


_common: Any = intrinsic(_common_words)


def padded_words(n_nodes: int) -> int:
    """Return the words in a set of nodes that is padded to a multiple of ``WORDS``."""
    return -(-n_nodes // (64 * WORDS)) * WORDS


@step
def overlap(one: np.ndarray, other: np.ndarray) -> bool:
    """Tell whether two contiguous, padded sets have a member in common."""
    found, start = _common(one, other, 0), WORDS
    while start < len(one) and not found:
        found, start = _common(one, other, start), start + WORDS
    return found != 0
