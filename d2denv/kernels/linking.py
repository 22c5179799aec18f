"""Compiles an inner kernel only as far as its callers need it. It uses private parts of numba.

numba optimises every function and turns it into machine code. Then it copies the function into each
caller and does both again, at every level of calls. Python never calls an inner kernel, so it needs
neither step for itself.
"""

from collections.abc import Callable
from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _NoMachineCode:
    def set_env(self, name: str, environment: object) -> None:
        """Do nothing where numba would write to an address in the machine code."""


class _LinkOnlyLibrary(JITCodeLibrary):
    @property
    def codegen(self) -> _NoMachineCode:
        return _NoMachineCode()

    def finalize(self) -> None:
        """Only link in the callees."""
        for library in dict.fromkeys(self._linking_libraries):
            self._final_module.link_in(library._get_module_for_linking(), preserve=True)
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        return 0


class LinkOnlyCompiler(Compiler):
    """numba's pipeline for an inner kernel."""

    def compile_extra(self, function: Callable[..., object]) -> Any:
        library_type: Any = _LinkOnlyLibrary
        self.state.library = library_type(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)  # type: ignore[no-untyped-call]
