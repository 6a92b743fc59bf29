"""Calling a large kernel by its address, with its many arrays packed into one.

numba would otherwise compile the kernel again inside every caller, and each caller again for every
kind of kernel.
"""

from collections.abc import Callable, Hashable
from itertools import count
from typing import Any

import numba
import numpy as np
from numba.core import cgutils, types
from numba.core.types.containers import BaseTuple
from numba.extending import intrinsic

from comorbid.arrays import Floats

Packed = Any  # int64: the kernel's address, then each number, and each array's place and shape
_PACKED, _VECTOR = types.int64[::1], types.float64[::1]
_compiled: dict[Hashable, tuple[Callable[..., Any], int]] = {}


class _Owner(np.ndarray):
    """The base of a `Packed`, which keeps alive what that points to."""

    fixed: Any


class Linked:
    """kernel(packed, kind, vector), which gets `fixed` back as unpacked(packed, kind).

    `fixed` is nested tuples of arrays, integers and None. Its arrays are not copied, and the kernel
    must return none of them.
    """

    packed: Packed

    def __init__(self, kernel: Any, fixed: Any) -> None:
        self.fixed = fixed
        if numba.config.DISABLE_JIT:
            self._function, self.packed = kernel, (kernel, fixed)
        else:
            numbers: list[int] = []
            key = kernel, _pack(fixed, numbers)
            if key not in _compiled:
                _compiled[key] = _compile(kernel, numba.typeof(fixed))
            self._function, address = _compiled[key]
            owner = np.array([address, *numbers], np.int64).view(_Owner).copy()
            owner.fixed = fixed
            self.packed = owner.view(np.ndarray)

    def __call__(self, vector: Floats) -> Any:
        return self._function(self.packed, None, np.ascontiguousarray(vector, np.float64))

    def __reduce__(self) -> Any:
        raise TypeError("a linked kernel holds addresses, so it can't be copied or pickled")


def _compile(kernel: Any, kind: Any) -> tuple[Callable[..., Any], int]:
    signature = _PACKED, types.TypeRef(kind), _VECTOR
    function, compiled = kernel.compile(signature), kernel.overloads[signature]
    return function, compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)


def _pack(value: Any, numbers: list[int]) -> Any:
    """Extend `numbers`, and give all that decides the value's type, which numba is slow to find."""
    if isinstance(value, np.ndarray):
        numbers += value.ctypes.data, *value.shape, *value.strides
        return value.dtype, value.ndim, value.flags.c_contiguous, value.flags.f_contiguous
    if isinstance(value, tuple):
        return type(value), *(_pack(part, numbers) for part in value)
    if value is not None:
        numbers.append(value.__index__())
    return type(value)


@intrinsic
def _unpack(_: Any, packed: Any, kind: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data, places = context.make_array(packed)(context, builder, args[0]).data, count(1)

        def number() -> Any:
            return builder.load(cgutils.gep_inbounds(builder, data, next(places)))

        def built(own: Any) -> Any:
            if isinstance(own, BaseTuple):
                return context.make_tuple(builder, own, [built(part) for part in own])
            if own == types.none:
                return context.get_dummy_value()
            if not isinstance(own, types.Array):
                return context.cast(builder, number(), types.int64, own)
            array = context.make_array(own)(context, builder)
            start = builder.inttoptr(number(), array.data.type)
            shape, strides = ([number() for _ in range(own.ndim)] for _ in range(2))
            size = context.get_abi_sizeof(context.get_data_type(own.dtype))
            context.populate_array(
                array, data=start, shape=shape, strides=strides, itemsize=size, meminfo=None
            )
            return array._getvalue()

        return built(signature.return_type)

    return kind.instance_type(packed, kind), generate


unpacked: Any = (lambda packed, _: packed[1]) if numba.config.DISABLE_JIT else _unpack


def caller(example: Any) -> Callable[..., Any]:
    """For kernels: call(packed, vector), for a `Linked` whose result has the types of `example`.

    Nothing can check that it has.
    """
    if numba.config.DISABLE_JIT:
        return lambda packed, vector: packed[0](packed, None, vector)
    result, kinds = numba.typeof(example), (_PACKED, types.none, _VECTOR)

    @intrinsic
    def call(_: Any, packed: Any, vector: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            convention = context.call_conv
            address = builder.load(context.make_array(_PACKED)(context, builder, args[0]).data)
            function = convention.get_function_type(result, kinds).as_pointer()
            values = args[0], context.get_dummy_value(), args[1]
            pointer = builder.inttoptr(address, function)
            status, value = convention.call_function(builder, pointer, result, kinds, values)
            with cgutils.if_unlikely(builder, status.is_error):
                convention.return_status_propagate(builder, status)
            return value

        return result(_PACKED, _VECTOR), generate

    return call
