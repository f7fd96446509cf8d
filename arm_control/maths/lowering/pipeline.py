"""numba's compiler pipeline, with every function marked ``optsize``, and our own `entry`.

Our loops run two to seven times. Unrolling and vectorising them, as LLVM otherwise does, makes them
no faster and takes a quarter of the compile time.
"""

import copy
from typing import Any

from numba.core import compiler, compiler_machinery, lowering, typed_passes

from arm_control.maths.lowering.entry import BORROWING, Borrowed
from arm_control.maths.lowering.libraries import HelperLibrary, KernelLibrary


class _SmallLower(lowering.Lower):
    def setup_function(self, fndesc: Any) -> None:
        super().setup_function(fndesc)
        self.function.attributes.add("optsize")

    def create_cpython_wrapper(self, release_gil: bool = False) -> None:
        borrowing = copy.copy(self.fndesc)
        if BORROWING:
            borrowing.argtypes = tuple(map(Borrowed, borrowing.argtypes))
        self.context.create_cpython_wrapper(
            self.library, borrowing, self.env, self.call_helper, release_gil
        )


@compiler_machinery.register_pass(mutates_CFG=True, analysis_only=False)
class _SmallLowering(typed_passes.NativeLowering):
    _name = "arm_control_small_lowering"

    def run_pass(self, state: Any) -> Any:
        if state.library is None:
            kind = HelperLibrary if state.flags.no_cpython_wrapper else KernelLibrary
            state.library = kind(state.targetctx.codegen(), state.func_id.func_qualname)
            state.library.enable_object_caching()
        return super().run_pass(state)

    @property
    def lowering_class(self) -> Any:
        return _SmallLower


class SmallCode(compiler.CompilerBase):
    """Give this as ``pipeline_class``."""

    def define_pipelines(self) -> list[Any]:
        """The default passes, with our lowering in place of numba's."""
        manager = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        manager.passes = [
            (_SmallLowering if stage is typed_passes.NativeLowering else stage, description)
            for stage, description in manager.passes
        ]
        manager.finalize()
        return [manager]
