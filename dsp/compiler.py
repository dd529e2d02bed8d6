"""Numba, with the waste taken out of compiling and of loading.

Left to itself, numba optimises every function, makes machine code and two wrappers for it, and then
does it all again inside each caller. Here only a kernel that Python calls gets that treatment. The
kernels that it calls in turn are its *parts*: they are only translated, and optimised inside it.

This is the only module that uses numba's internals. `tests/dsp/test_compiler.py` names each one.
"""

# mypy: allow-subclassing-any, disable-error-code="attr-defined, method-assign, assignment"

import contextlib
import gc
import inspect
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import numba
from numba.core import caching, cgutils, codegen, compiler, compiler_machinery, registry, types
from numba.core.runtime import rtsys
from numba.core.typed_passes import IRLegalization, NopythonRewrites
from numba.core.typing.templates import AbstractTemplate
from numba.core.untyped_passes import InlineClosureLikes

_INDEXING = ("getitem", "static_getitem", "SetItem", "StaticSetItem", "getiter", "iternext")


class _PartLibrary(codegen.JITCodeLibrary):
    """Only keeps a part's code as text, and notes what that calls."""

    def __init__(self, *args: Any) -> None:
        super().__init__(*args)
        self.calls: list[Any] = []

    def add_ir_module(self, module: Any) -> None:
        self._module = module

    def add_linking_library(self, library: Any) -> None:
        self.calls.append(library)

    def seal(self, symbol: str, inline: bool) -> None:
        self._module.get_global(symbol).attributes.add("alwaysinline" if inline else "noinline")
        self.symbol, self.code = symbol, cgutils.normalize_ir_text(str(self._module))
        del self._module


class _Library(codegen.JITCodeLibrary):
    """The code of a kernel that Python calls, with that of all its parts."""

    def __init__(self, *args: Any) -> None:
        super().__init__(*args)
        self._parts: list[_PartLibrary] = []

    def add_linking_library(self, library: Any) -> None:
        if not isinstance(library, _PartLibrary):
            super().add_linking_library(library)
        elif library not in self._parts:
            self._parts.append(library)
            self.add_llvm_module(codegen.ll.parse_assembly(library.code))
            for called in library.calls:
                self.add_linking_library(called)

    def _optimize_functions(self, module: Any) -> None:
        """Left to the passes over the whole module, which would do the same again."""
        module.data_layout = self.codegen._data_layout

    def _optimize_final_module(self) -> None:
        for part in self._parts:
            self.get_function(part.symbol).linkage = "internal"
        for variable in self._final_module.global_variables:
            # Drop the unused environments: loading each would import a module of numba's.
            if variable.name.startswith("_ZN08NumbaEnv"):
                variable.linkage = "linkonce_odr"
        if numba.version_info.short < (0, 62):  # LLVM had other passes
            super()._optimize_final_module()
        else:
            _optimize(self._final_module, self.codegen._tm)


def _optimize(module: Any, machine: Any) -> None:
    """In one round where numba takes two, and without making copies of loops."""
    tuning = codegen.ll.create_pipeline_tuning_options(speed_level=2)
    tuning.loop_vectorization = True
    tuning.loop_interleaving = tuning.slp_vectorization = tuning.loop_unrolling = False
    builder = codegen.ll.create_pass_builder(machine, tuning)
    passes = builder.getModulePassManager()
    passes.add_refprune_pass()
    passes.run(module, builder)


def _only_borrows(state: Any) -> bool:
    """Whether a function does no more with arrays than index them, slice them and lend them."""
    lists = [kind for kind in state.typemap.values() if isinstance(kind, types.List)]
    involved = [state.return_type, *lists]
    for node, call in state.calltypes.items():
        if call is None:
            continue
        operation = getattr(node, "op", type(node).__name__)
        callee = state.typemap[node.func.name] if operation == "call" else None
        function = getattr(callee, "typing_key", None)
        if operation in _INDEXING:
            involved += call.args[1:]
        elif isinstance(function, Kernel) or function is len:
            involved.append(call.return_type)
        else:
            involved += [call.return_type, *call.args]
    models = state.targetctx.data_model_manager
    return not any(models[kind].contains_nrt_meminfo() for kind in set(involved))


@compiler_machinery.register_pass(mutates_CFG=False, analysis_only=True)
class _CountIfNeeded(IRLegalization):
    """Numba counts the references to an array at every slice, with slow atomic instructions."""

    _name = f"{__name__}.count_if_needed"

    def run_pass(self, state: Any) -> bool:
        if not _only_borrows(state):
            return bool(super().run_pass(state))  # which marks where each variable is released
        state.targetctx = state.targetctx.subtarget(enable_nrt=False)
        return False


_resolve = types.Function.get_call_type
_resolved: dict[tuple[Any, ...], Any] = {}


def _resolve_once(function: Any, context: Any, args: Any, keywords: Any) -> Any:
    """Numba works out anew what each `a + b` means, and does so in every round of typing."""
    key = function, tuple(args), tuple(dict(keywords).items())
    if key not in _resolved:
        _resolved[key] = _resolve(function, context, args, keywords)
    return _resolved[key]


@contextlib.contextmanager
def _in_a_hurry() -> Iterator[None]:
    """Held only with numba's compiler lock, so nobody else's functions are affected."""
    usual = gc.get_threshold(), types.Function.get_call_type
    gc.set_threshold(100_000, 10, 1000)  # compiling makes millions of objects
    types.Function.get_call_type = _resolve_once
    try:
        yield
    finally:
        gc.set_threshold(*usual[0])
        types.Function.get_call_type = usual[1]


class _Compiler(compiler.CompilerBase):
    library: type[codegen.JITCodeLibrary] = _Library

    def compile_extra(self, function: Any) -> Any:
        with _in_a_hurry():
            return super().compile_extra(function)

    def define_pipelines(self) -> list[Any]:
        state = self.state
        state.library = self.library(state.targetctx.codegen(), state.func_id.func_qualname)
        state.library.enable_object_caching()
        unneeded = [IRLegalization, NopythonRewrites]  # the second fuses array expressions
        if not any(map(inspect.iscode, state.func_id.code.co_consts)):
            unneeded.append(InlineClosureLikes)
        pipeline = compiler.DefaultPassBuilder.define_nopython_pipeline(state)
        pipeline.add_pass_after(_CountIfNeeded, IRLegalization)
        pipeline.passes = [entry for entry in pipeline.passes if entry[0] not in unneeded]
        pipeline.finalize()
        return [pipeline]


class _PartCompiler(_Compiler):
    library = _PartLibrary

    def define_pipelines(self) -> list[Any]:
        # Set this late, or numba would compile its own functions anew for these flags.
        self.state.flags.no_compile = self.state.flags.no_cpython_wrapper = True
        return super().define_pipelines()


class _Cache(caching.FunctionCache):
    def load_overload(self, signature: Any, context: Any) -> Any:
        """Numba would first import all that compiling needs, which takes longer than loading."""
        rtsys.initialize(context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(signature, context)


class Kernel(registry.CPUDispatcher):
    """Takes the options of `numba.njit`. `cache_name` gives the name of its files in the cache."""

    def __init__(
        self, function: Any, cache_name: Callable[[], str], inline: bool, **options: Any
    ) -> None:
        options |= {"nopython": True, "no_cfunc_wrapper": True}
        super().__init__(function, targetoptions=options, pipeline_class=_Compiler)
        self._cache_name, self._inline = cache_name, inline
        self._parts: dict[tuple[Any, ...], Any] = {}

    def __reduce__(self) -> str:
        return str(self.__name__)

    def compile(self, signature: Any) -> Any:
        """For a call from Python. Most kernels get none, so the cache is opened only now."""
        if isinstance(self._cache, caching.NullCache):  # type: ignore[has-type]
            self.py_func.__qualname__ = self._cache_name()
            with contextlib.suppress(RuntimeError):  # no writable folder: compile at every start
                self._cache = _Cache(self.py_func)
        return super().compile(signature)

    @cached_property
    def _numba_type_(self) -> Any:
        """What another kernel sees when it calls this one."""
        members = {"key": self, "generic": staticmethod(self._translate)}
        return types.Function(type(self.__name__, (AbstractTemplate,), members))

    def _translate(self, args: tuple[Any, ...], keywords: dict[str, Any]) -> Any:
        """Make a part for these types, and give its signature. Constants make no new part."""
        declared = inspect.signature(self.py_func)
        given = declared.bind(*args, **keywords).arguments
        args = tuple(
            types.unliteral(given[name]) if name in given else numba.typeof(parameter.default)
            for name, parameter in declared.parameters.items()
        )
        if args not in self._parts:
            flags = self.targetdescr.options.parse_as_flags(compiler.Flags(), self.targetoptions)
            translator = _PartCompiler(self.typingctx, self.targetctx, None, args, None, flags, {})
            part = translator.compile_extra(self.py_func)
            part.library.seal(part.fndesc.llvm_func_name, self._inline)
            self.targetctx.insert_user_function(self, part.fndesc, [part.library])
            self._parts[args] = part.signature.replace(pysig=declared)
        return self._parts[args]
