"""Calls to a kernel from code that is compiled later, which take no copy of it.

Numba copies a callee into each caller, and optimises it there again. In a model's density that is
most of the time that compiling takes.
"""

import hashlib
from collections.abc import Sequence
from typing import Any

from llvmlite import binding
from numba.core import cgutils, types
from numba.core.types.containers import Tuple
from numba.extending import intrinsic


def called_by_name(kernel: Any, argument_types: Sequence[types.Type]) -> Any:
    """The kernel for other compiled code, taking one tuple of arguments of these types.

    A caller may be cached, if its key follows the kernel's source and this runs before it loads.
    """
    arguments = tuple(argument_types)
    digest = hashlib.sha256(str(arguments).encode()).hexdigest()[:16]
    symbol = f"{kernel.__module__}.{kernel.__name__}.{digest}"

    def define_symbol() -> types.Type:
        kernel.compile(arguments)
        compiled = kernel.overloads[arguments]
        address = compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)
        if not address:
            raise RuntimeError(f"Numba gives no address for {kernel.__name__}.")
        binding.add_symbol(symbol, address)
        return compiled.signature.return_type

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        convention, returned = context.call_conv, signature.return_type
        function_type = convention.get_function_type(returned, arguments)
        function = cgutils.get_or_insert_function(builder.module, function_type, symbol)
        values = cgutils.unpack_tuple(builder, given[0])
        status, result = convention.call_function(builder, function, returned, arguments, values)
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)
        return result

    @intrinsic
    def call(_: Any, given: Any) -> Any:
        # A caller that was pickled is compiled anew, in a process that may lack the symbol.
        return define_symbol()(Tuple(arguments)), generate

    define_symbol()
    return call
