"""From a kernel module to an object file. It runs in a process of its own, since it rewires numba.

numba would optimise and assemble each helper, and again inside each of its callers. Here it only types and lowers
them, and the whole module is optimised once. Kernels call each other by symbol, so modules compile side by side.
"""

import gc
import inspect
import os
import pickle
import sys
from importlib import import_module
from typing import Any

import llvmlite.binding as llvm
import numba
from numba.core import cgutils
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler, DefaultPassBuilder
from numba.core.registry import cpu_target
from numba.extending import lower_builtin, type_callable

from ..cache import Compiled
from ..object_files import undefined_symbols
from ..records import DOOR
from . import decorators
from .decorators import KERNELS, Kernel
from .entry_points import add_door

# numba's passes for closures, array expressions and the like, which no kernel has.
_IDLE_PASSES = {
    *("WithLifting", "InlineClosureLikes", "RewriteDynamicRaises", "MakeFunctionToJitFunction", "InlineInlinables"),
    *("RewriteSemanticConstants", "DeadBranchPrune", "FindLiterallyCalls", "LiteralUnroll", "NopythonRewrites"),
    *("LiteralPropagationSubPipelinePass", "InlineOverloads", "NoPythonSupportedFeatureValidation"),
}


class _FewerPasses(Compiler):
    def define_pipelines(self) -> list[Any]:
        pipeline = DefaultPassBuilder.define_nopython_pipeline(self.state)
        pipeline.passes = [each for each in pipeline.passes if each[0].__name__ not in _IDLE_PASSES]
        pipeline.finalize()
        return [pipeline]


class _Unoptimised(JITCodeLibrary):
    def __init__(self, codegen: Any, name: str) -> None:
        super().__init__(codegen, name)
        self.texts: list[str] = []

    def add_ir_module(self, module: Any) -> None:
        self.texts.append(cgutils.normalize_ir_text(str(module)))

    def finalize(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        return 0

    def gather(self, found: dict[Any, None]) -> dict[Any, None]:
        """Itself and all that it calls."""
        if self not in found:
            found[self] = None
            for library in self._linking_libraries:
                library.gather(found)
        return found


def _symbol(marked: Kernel) -> str:
    return f"{marked.function.__module__}.{marked.function.__name__}"


def _declared(context: Any, module: Any, marked: Kernel) -> Any:
    kind = context.call_conv.get_function_type(marked.signature.return_type, marked.signature.args)
    return cgutils.get_or_insert_function(module, kind, _symbol(marked))


def _called_by_symbol(marked: Kernel) -> Any:
    def function() -> None:
        raise TypeError("only kernels can call this")

    def typer(*_: Any) -> Any:
        return marked.signature

    typer.pysig = inspect.signature(marked.function)  # type: ignore[attr-defined]
    type_callable(function)(lambda _: typer)

    @lower_builtin(function, *marked.signature.args)
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        callee = _declared(context, builder.module, marked)
        status, result = context.call_conv.call_function(builder, callee, signature.return_type, signature.args, values)
        if decorators.IS_CHECKED:
            with cgutils.if_unlikely(builder, status.is_error):
                context.call_conv.return_status_propagate(builder, status)
        return result

    return function


def emit(module: str) -> Compiled:
    import_module(module)
    context = cpu_target.target_context
    kernels = KERNELS[module]
    doors = context.create_module("doors")
    libraries = dict[Any, None]()
    symbols = {}
    for marked in kernels.values():
        lowered = numba.njit(marked.signature, **decorators.OPTIONS)(marked.function).overloads[marked.signature.args]
        lowered.library.gather(libraries)
        symbols[lowered.fndesc.llvm_func_name] = _symbol(marked)
        add_door(context, _declared(context, doors, marked), marked)

    whole = JITCodeLibrary(context.codegen(), module)
    for text in [*(text for library in libraries for text in library.texts), str(doors)]:
        part = llvm.parse_assembly(text)
        for function in part.functions:
            function.name = symbols.get(function.name, function.name)
        whole._final_module.link_in(part)
    public = {symbol + end for symbol in symbols.values() for end in ("", DOOR)}
    for each in *whole._final_module.functions, *whole._final_module.global_variables:
        if not each.is_declaration and each.name not in public:
            each.linkage = "internal"
    whole._optimize_final_module()
    whole._final_module.verify()

    code = context.codegen()._tm.emit_object(whole._final_module)
    needs = undefined_symbols(code)
    if inner := [name for name in needs if name.startswith(("numba", "NRT", "_ZN"))]:
        raise LookupError(f"{module} needs numba's {inner[0]} as it runs")
    return Compiled(code, needs, {name: marked.arrays for name, marked in kernels.items()})


def serve() -> None:
    """Answer each module named on standard input with its code."""
    gc.disable()  # The process is short, and numba makes very many objects.
    answers = os.fdopen(os.dup(1), "wb")
    sys.stdout = sys.stderr
    codegen = cpu_target.target_context.codegen()
    codegen._library_class = _Unoptimised
    codegen.set_env = lambda *_: None
    # Kernels allocate nothing, so reference counting (_nrt) is pure cost.
    decorators.OPTIONS.update(_nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True, pipeline_class=_FewerPasses)
    decorators.stand_in = _called_by_symbol
    for line in sys.stdin:
        pickle.dump(emit(line.strip()), answers)
        answers.flush()
