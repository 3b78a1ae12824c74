"""How numba compiles the kernel, and keeps the result for later runs."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.core import cgutils, types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, intrinsic, lower_getattr_generic, models, register_model

Function = TypeVar("Function", bound=Callable[..., Any])

# The kernel allocates nothing, and counting references to its tables would take most of its time.
_OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
_OPTIONS["fastmath"] = {"nnan", "nsz", "arcp", "contract"}
SOURCE = hashlib.sha256(
    b"".join(x.read_bytes() for x in sorted(Path(__file__).parent.rglob("*.py")))
).hexdigest()
"""numba looks for changes only in the file of an entry point, and in what that closes over."""


class _Library(JITCodeLibrary):
    """numba would optimise each function again within all that call it, and take twice as long."""

    parts: list["_Part"] = []  # noqa: RUF012

    @classmethod
    def compiler(cls) -> type:
        class IntoLibrary(Compiler):
            def define_pipelines(self) -> Any:
                name = self.state.func_id.func_qualname
                self.state.library = cls(self.state.targetctx.codegen(), name)
                self.state.library.enable_object_caching()
                return super().define_pipelines()

        return IntoLibrary

    def add_linking_library(self, library: Any) -> None:
        if not isinstance(library, _Part):
            super().add_linking_library(library)


class _Part(_Library):
    def _optimize_final_module(self) -> None:
        self.parts.append(self)

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self.codegen._data_layout

    def _verify_declare_only_symbols(self) -> None:
        """What it calls is linked into the `_Whole`."""


class _Whole(_Library):
    def finalize(self) -> None:
        self._linking_libraries += reversed(self.parts)  # Callers first.
        super().finalize()

    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            if function.linkage.name == "linkonce_odr":  # Or the slow copy of its part would run.
                function.linkage = "internal"
        super()._optimize_final_module()


def compiled(function: Function) -> Function:
    """A function that only the kernel calls. It is not compiled anew for each constant argument."""
    options: dict[str, Any] = _OPTIONS | {
        "no_cpython_wrapper": True,
        "pipeline_class": _Part.compiler(),
    }
    dispatcher = numba.njit(**options)(function)
    template = dispatcher.get_call_template
    dispatcher.get_call_template = lambda args, kws: template(
        tuple(map(types.unliteral, args)), kws
    )
    return dispatcher


def entry_point(function: Callable[..., Any]) -> Any:
    """A function that Python calls, from several threads at once."""
    dispatcher = numba.njit(nogil=True, pipeline_class=_Whole.compiler(), **_OPTIONS)(function)
    with suppress(RuntimeError):  # If no folder can be written to, each process compiles.
        dispatcher.enable_caching()
    return dispatcher


class Reference(types.Type):
    """A named tuple that is handed on by its address. numba would copy it in every call."""

    def __init__(self, fields: Any) -> None:
        self.fields = fields
        super().__init__(f"Reference{fields.instance_class.__name__}")


register_model(Reference)(models.OpaqueModel)


def _address_of(_: Any, value: Any) -> Any:
    def address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(cgutils.alloca_once_value(builder, arguments[0]), cgutils.voidptr_t)

    return Reference(value)(value), address


by_reference: Any = intrinsic(_address_of)


@infer_getattr
class _FieldTypes(AttributeTemplate):
    key = Reference

    def generic_resolve(self, reference: Reference, name: str) -> Any:  # type: ignore[override]
        return reference.fields[reference.fields.fields.index(name)]


@lower_getattr_generic(Reference)
def _field(context: Any, builder: Any, reference: Reference, address: Any, name: str) -> Any:
    whole = builder.bitcast(address, context.get_value_type(reference.fields).as_pointer())
    return builder.load(
        cgutils.gep_inbounds(builder, whole, 0, reference.fields.fields.index(name))
    )
