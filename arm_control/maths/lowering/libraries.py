"""numba's code libraries, without the work that makes no kernel faster.

Each override only leaves work out, so a numba that no longer calls it is slower but right.
"""

from typing import Any

from llvmlite import binding
from numba.core.codegen import JITCodeLibrary


class KernelLibrary(JITCodeLibrary):
    """numba optimises each function alone, and then again with its module. Once is enough."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout


class HelperLibrary(KernelLibrary):
    """A helper is copied into its callers, so machine code of its own would never run."""

    _final_module: Any

    def _finalize_final_module(self) -> None:
        whole = self._final_module
        # numba stores each function's environment in a global, which must therefore exist.
        kept = [str(each) for each in whole.global_variables if "NumbaEnv" in each.name]
        self._final_module = binding.parse_assembly("\n".join(kept))
        super()._finalize_final_module()
        self._final_module = whole
