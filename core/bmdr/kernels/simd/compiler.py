"""Numba's compiler, without the work that kernels do not need.

Left alone, it optimises each function twice and makes machine code of it, again at every level
that the function is inlined into. Here a step is only translated, and a kernel optimised once.
"""

import gc
from typing import Any

from llvmlite import ir
from numba.core import compiler, typed_passes, types, untyped_passes
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler_lock import global_compiler_lock
from numba.core.compiler_machinery import PassManager
from numba.core.registry import CPUDispatcher

_PASSES = (
    untyped_passes.TranslateByteCode,
    untyped_passes.FixupArgs,
    untyped_passes.IRProcessing,
    untyped_passes.GenericRewrites,
    untyped_passes.ReconstructSSA,
    typed_passes.NopythonTypeInference,
    typed_passes.PreLowerStripPhis,
    typed_passes.IRLegalization,
    typed_passes.AnnotateTypes,
    typed_passes.NativeLowering,
    typed_passes.NoPythonBackend,
)
"""So kernels have no inner functions, comprehensions, array expressions or exceptions."""


def _keep_loops_rolled(module: Any) -> None:
    """Those of unknown length. Most run once for each stream, so copies only take time to make."""
    hint = module.add_metadata([ir.MetaDataString(module, "llvm.loop.unroll.runtime.disable")])
    for function in module.functions:
        loops: dict[Any, Any] = {}
        for block in function.blocks:
            loops[block] = None
            end = block.terminator
            for target in end.operands if isinstance(end, ir.Branch | ir.ConditionalBranch) else ():
                if isinstance(target, ir.Block) and target in loops:
                    if loops[target] is None:
                        loops[target] = loop = ir.MDValue(module, [], str(len(module.metadata)))
                        loop.operands = loop, hint  # LLVM names a loop by a node that holds itself.
                    end.set_metadata("llvm.loop", loops[target])


class _KernelLibrary(JITCodeLibrary):  # type: ignore[misc]
    def add_ir_module(self, module: Any) -> None:
        _keep_loops_rolled(module)
        super().add_ir_module(module)

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        made = self._codegen._module_pass_manager()
        manager, *builder = made if isinstance(made, tuple) else [made]
        manager.run(self._final_module, *builder)


class _StepLibrary(_KernelLibrary):
    def finalize(self) -> None:
        for library in dict.fromkeys(self._linking_libraries):
            self._final_module.link_in(library._get_module_for_linking(), preserve=True)
        self._finalized = True


class KernelCompiler(compiler.CompilerBase):  # type: ignore[misc]
    _library: Any = _KernelLibrary

    def define_pipelines(self) -> list[Any]:
        passes = PassManager("nopython")
        for each in _PASSES:
            passes.add_pass(each)
        passes.finalize()
        return [passes]

    def compile_extra(self, function: Any) -> Any:
        self.state.library = self._library(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        collecting = gc.isenabled()
        gc.disable()
        try:
            return super().compile_extra(function)
        finally:
            if collecting:
                gc.enable()


class StepCompiler(KernelCompiler):
    _library = _StepLibrary

    def compile_extra(self, function: Any) -> Any:
        self.state.flags.no_compile = True
        result = super().compile_extra(function)
        name = [function].copy  # Numba files a function under some built-in callable.
        result.target_context.insert_user_function(name, result.fndesc, [result.library])
        return result._replace(entry_point=name)


class Kernel(CPUDispatcher):  # type: ignore[misc]
    def compile(self, signature: Any) -> Any:
        with global_compiler_lock, self._cache.held:
            return super().compile(signature)


class Step(CPUDispatcher):  # type: ignore[misc]
    def get_call_template(self, arguments: Any, keywords: Any) -> Any:
        """One translation serves every constant. LLVM specialises it where it is inlined."""
        return super().get_call_template([types.unliteral(each) for each in arguments], keywords)
