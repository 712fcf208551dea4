"""How numba compiles our code, with less work than it does by default.

By default it optimises each function several times and makes machine code of it, and then does both again in every
caller. Here a helper is only translated, and is optimised once, as part of the kernel that calls it.
"""

from collections.abc import Callable
from typing import Any

from numba import config
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.registry import CPUDispatcher
from numba.core.typed_passes import IRLegalization

from mimobench.kernels.borrowing import SkipReferenceCounts

OPTIONS = {"nopython": True, "error_model": "numpy", "no_cfunc_wrapper": True}


class _KernelLibrary(JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        """The passes over the whole module include these."""
        module.data_layout = self._codegen._data_layout


class _HelperLibrary(_KernelLibrary):
    def _optimize_final_module(self) -> None:
        """Left to the kernel."""

    def _finalize_final_module(self) -> None:
        """No machine code is made."""
        self._finalized = True


class _Compiler(Compiler):
    def define_pipelines(self) -> list[Any]:
        (passes,) = super().define_pipelines()
        passes.add_pass_after(SkipReferenceCounts, IRLegalization)
        passes.finalize()
        return [passes]


class KernelCompiler(_Compiler):
    def compile_extra(self, function: Callable[..., Any]) -> Any:
        self.state.library = _KernelLibrary(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)


class _HelperCompiler(_Compiler):
    def compile_extra(self, function: Callable[..., Any]) -> Any:
        def entry_point(*arguments: Any) -> None:
            raise TypeError(f"{function.__name__} is a helper, which only compiled code can call")

        context = self.state.targetctx
        self.state.library = _HelperLibrary(context.codegen(), function.__qualname__)
        self.state.flags.no_compile = True
        result = super().compile_extra(function)
        context.insert_user_function(entry_point, result.fndesc, [result.library])
        return result._replace(entry_point=entry_point)


class _Helper(CPUDispatcher):
    def add_overload(self, result: Any) -> None:
        """It stays out of the table of what Python can call."""
        self.overloads[tuple(result.signature.args)] = result


def helper(function: Callable[..., Any], **options: Any) -> Any:
    """Make a function that kernels and other helpers can call."""
    if config.DISABLE_JIT:
        return function
    options = OPTIONS | {"no_cpython_wrapper": True} | options
    return _Helper(function, targetoptions=options, pipeline_class=_HelperCompiler)
