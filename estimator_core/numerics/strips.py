"""Arithmetic on strips of 24 numbers held in vector registers.

Every matrix product in the filter is a weighted sum of rows. Rows this short defeat both BLAS and LLVM's
loop vectoriser, so a strip is given to LLVM as three vectors of eight, which it splits to suit the
processor: 3 registers with AVX-512, 6 with AVX, 12 with SSE2. Nothing here checks bounds: take matrices
from `padded`.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, register_model

from estimator_core.compiling import Floats

LANES, VECTORS = 8, 3
STRIP = LANES * VECTORS
CACHE_LINE_BYTES = 64
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_VECTORS = ir.ArrayType(_VECTOR, VECTORS)
# Cached kernels are pickled with their types, which must therefore be found here by name.
StripType = type("StripType", (types.Type,), {"__module__": __name__})
_STRIP = StripType("strip")
register_model(StripType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTORS))


def padded(*shape: int) -> Floats:
    """Zeros whose last axis is rounded up to whole strips, starting on a cache line."""
    shape = (*shape[:-1], -(-shape[-1] // STRIP) * STRIP)
    size = int(np.prod(shape))
    spare = np.zeros(size + CACHE_LINE_BYTES // 8)
    start = -spare.ctypes.data % CACHE_LINE_BYTES // 8
    return spare[start : start + size].reshape(shape)


def _addresses(context: Any, builder: Any, signature: Any, arguments: Any) -> list[Any]:
    matrix = context.make_array(signature.args[0])(context, builder, arguments[0])
    row, column = (context.cast(builder, arguments[k], signature.args[k], types.intp) for k in (1, 2))
    offset = builder.add(builder.mul(row, builder.extract_value(matrix.shape, 1)), column)
    first = builder.bitcast(builder.gep(matrix.data, [offset]), _VECTOR.as_pointer())
    return [builder.gep(first, [ir.IntType(64)(k)]) for k in range(VECTORS)]


def _packed(builder: Any, vectors: Iterable[Any]) -> Any:
    strip = ir.Constant(_VECTORS, None)
    for k, vector in enumerate(vectors):
        strip = builder.insert_value(strip, vector, k)
    return strip


def _unpacked(builder: Any, value: Any) -> list[Any]:
    """A strip's vectors; a single number stands for a strip full of it."""
    if value.type == _VECTORS:
        return [builder.extract_value(value, k) for k in range(VECTORS)]
    first = builder.insert_element(ir.Constant(_VECTOR, None), value, ir.IntType(32)(0))
    everywhere = ir.Constant(ir.VectorType(ir.IntType(32), LANES), None)
    return [builder.shuffle_vector(first, first, everywhere)] * VECTORS


def _zero(_: Any) -> Any:
    return _STRIP(), lambda *_: ir.Constant(_VECTORS, None)


def _load(_: Any, matrix: Any, row: Any, column: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        addresses = _addresses(context, builder, signature, arguments)
        return _packed(builder, [builder.load(address, align=8) for address in addresses])

    return _STRIP(matrix, row, column), emit


def _store(_: Any, matrix: Any, row: Any, column: Any, strip: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        addresses = _addresses(context, builder, signature, arguments)
        for vector, address in zip(_unpacked(builder, arguments[3]), addresses, strict=True):
            builder.store(vector, address, align=8)
        return context.get_dummy_value()

    return types.none(matrix, row, column, strip), emit


def _add_scaled(_: Any, total: Any, weight: Any, strip: Any) -> Any:
    """total + weight × strip, where the weight is a number or another strip."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        parts, fused = zip(*(_unpacked(builder, value) for value in arguments), strict=True), ("contract",)
        sums = [builder.fadd(t, builder.fmul(w, s, flags=fused), flags=fused) for t, w, s in parts]
        return _packed(builder, sums)

    return _STRIP(total, weight if weight == _STRIP else types.float64, strip), emit


zero = intrinsic(_zero)
load = intrinsic(_load)
store = intrinsic(_store)
add_scaled = intrinsic(_add_scaled)
