"""How this project compiles: cached, without the GIL and without reference counting.

Compiled code cannot allocate. Callers pass in every array, outputs included.

With NUMBA_DISABLE_JIT=1 the same source runs as Python, to the same results, so that a debugger can
step through it. An inner function that Python calls always runs that way, and so does a kernel that
is `postponed`.

Three private parts of numba save time. Each is used only if it is there, and changes no result.
"""

import contextlib
import functools
import hashlib
import inspect
import os
import re
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.extending import overload, typeof_impl

from sketch.compiled.interpreter import interpreted

Function = TypeVar("Function", bound=Callable[..., Any])

_ROOT = Path(__file__).parents[2]
_IMPORT = re.compile(rb"^(?:from|import) ([\w.]+)", re.MULTILINE)


def _without_reference_counts() -> dict[str, bool]:
    """Counting references to the arrays in a nested call costs more than most of those calls do."""
    try:
        from numba.core.cpu import CPUTargetOptions
    except ImportError:
        return {}
    return {"_nrt": False} if hasattr(CPUTargetOptions, "_nrt") else {}


_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True, **_without_reference_counts()}


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and keep the result on disk where that is possible."""
    if numba.config.DISABLE_JIT:
        return interpreted(function)
    return cast(Function, Kernel(function))


class Kernel:
    def __init__(self, function: Callable[..., Any]) -> None:
        # numba notices a change to the kernel's own file only, not to its callees or constants. It
        # names cache files after the function, so a digest in the name retires them on any change.
        function.__qualname__ += "_" + source_digest(Path(inspect.getfile(function)).parent)
        functools.update_wrapper(self, function)
        self._interpreted = interpreted(function)
        self.compiled = numba.njit(function, nogil=True, **_OPTIONS)
        with contextlib.suppress(RuntimeError):  # No folder is writable: a read-only container.
            self.compiled.enable_caching()
            _load_quickly(self.compiled)

    def __call__(self, *arguments: Any) -> Any:
        try:
            return self.compiled(*arguments)
        except _Postponed as refusal:
            missing, signature = refusal.args
        if signature not in missing.setdefault(self, []):
            missing[self].append(signature)
        return self._interpreted(*arguments)

    def compile(self, signatures: list[Any]) -> None:
        for signature in signatures:
            self.compiled.compile(signature)


Missing = dict[Kernel, list[Any]]  # With the types of the arguments that each was called with.
_missing: ContextVar[Missing | None] = ContextVar("missing", default=None)


@contextlib.contextmanager
def postponed(wanted: bool = True) -> Iterator[Missing]:
    """On this thread, run as Python each kernel that is not in the cache, and list it."""
    missing: Missing = {}
    token = _missing.set(missing if wanted else None)
    try:
        yield missing
    finally:
        _missing.reset(token)


class _Postponed(Exception):
    pass


class _Postponer(event.Listener):
    """numba announces a compilation after a look in its cache, and before it does any work."""

    def on_start(self, compilation: Any) -> None:
        if (missing := _missing.get()) is not None:
            raise _Postponed(missing, tuple(compilation.data["args"]))

    def on_end(self, _compilation: Any) -> None:
        pass


event.register("numba:compile", _Postponer())


def inline(function: Function) -> Function:
    """Compile a function into each kernel that calls it."""
    return cast(Function, _Inner(function, forceinline=True))


def subroutine(function: Function) -> Function:
    """Like `inline`, for a body too large or too rarely run to copy into its callers."""
    return cast(Function, _Inner(function, forceinline=False))


def compiled_as(instruction: Any) -> Callable[[Function], Function]:
    """Have kernels use a numba intrinsic in place of the decorated function."""

    def decorate(function: Function) -> Function:
        overload(function, jit_options={**_OPTIONS, "forceinline": True}, strict=False)(
            lambda *types: lambda *values: instruction(*values)
        )
        return function

    return decorate


class _Inner:
    """Its compiled form has no entry for Python, which would take as long again to compile."""

    def __init__(self, function: Callable[..., Any], forceinline: bool) -> None:
        functools.update_wrapper(self, function)
        self._interpreted = interpreted(function)
        self.compiled = _compile_inner(function, forceinline)

    def __call__(self, *arguments: Any) -> Any:
        return self._interpreted(*arguments)


@typeof_impl.register(_Inner)
def _type_in_kernels(function: _Inner, _context: Any) -> Any:
    return numba.typeof(function.compiled)


def _compile_inner(function: Callable[..., Any], forceinline: bool) -> Any:
    """Once, where numba would compile it again for each width of integer and each literal."""
    compiled = numba.njit(function, no_cpython_wrapper=True, forceinline=forceinline, **_OPTIONS)
    if resolve := getattr(compiled, "get_call_template", None):
        compiled.get_call_template = lambda args, kws: resolve(tuple(map(_widened, args)), kws)
    return compiled


def _widened(kind: Any) -> Any:
    kind = numba.types.unliteral(kind)
    return numba.int64 if kind in (numba.int32, numba.uint32) else kind


def _load_quickly(compiled: Any) -> None:
    """Skip the 0.6 s that numba spends readying its compiler before it reads from its cache.

    Whether that is safe depends on the release, so it applies only to the one it was tested with.
    """
    if numba.__version__.startswith("0.68.") and os.name == "posix":
        with contextlib.suppress(AttributeError):
            compiled._cache.load_overload = compiled._cache._load_overload


@functools.cache
def source_digest(folder: Path, root: Path = _ROOT) -> str:
    """Of the modules in `folder`, and in each folder under `root` that their imports lead to."""
    sources: dict[Path, bytes] = {}
    folders = [folder]
    for current in folders:
        for path in current.glob("*.py"):
            sources[path] = path.read_bytes()
            for name in set(_IMPORT.findall(sources[path])):
                home = _folder_of(name.decode(), folder, root)
                if home and home not in folders:
                    folders.append(home)
    return hashlib.sha256(b"".join(sources[path] for path in sorted(sources))).hexdigest()[:12]


def _folder_of(module: str, kernel_folder: Path, root: Path) -> Path | None:
    """None for a library. Once installed, the libraries lie under `root` too."""
    package, *rest = module.split(".")
    if package != "sketch" and not kernel_folder.is_relative_to(root / package):
        return None
    path = root.joinpath(package, *rest)
    return path if path.is_dir() else path.parent
