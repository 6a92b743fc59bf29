"""Calling a large kernel by its address. numba would compile it again inside every caller."""

from collections.abc import Callable
from typing import Any

import numba
from numba.core import cgutils, types
from numba.extending import intrinsic


def address_of(kernel: Any, *args: Any) -> Any:
    """Where `kernel` is for arguments like these, in this process. With the JIT off, itself."""
    if numba.config.DISABLE_JIT:
        return kernel
    signature = tuple(map(numba.typeof, args))
    kernel.compile(signature)
    compiled = kernel.overloads[signature]
    return compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)


def caller(example: Any) -> Callable[..., Any]:
    """For kernels: call(address, arguments), whose result has the types of `example`.

    Nothing can check the types, so the arguments must be like those given to `address_of`.
    """
    if numba.config.DISABLE_JIT:
        return lambda kernel, arguments: kernel(*arguments)
    result = numba.typeof(example)

    @intrinsic
    def call(_: Any, address: Any, arguments: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            convention, kinds = context.call_conv, tuple(arguments)
            function = convention.get_function_type(result, kinds).as_pointer()
            values = cgutils.unpack_tuple(builder, args[1])
            pointer = builder.inttoptr(args[0], function)
            status, value = convention.call_function(builder, pointer, result, kinds, values)
            with cgutils.if_unlikely(builder, status.is_error):
                convention.return_status_propagate(builder, status)
            return value

        return result(types.intp, arguments), generate

    return call
