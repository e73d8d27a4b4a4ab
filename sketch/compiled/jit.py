"""The decorators that compile: with a cache on disk, without the GIL or reference counting.

Compiled code cannot allocate. Callers pass in every array, outputs included.

The same source also runs as plain Python, to the same results. It does so inside `interpreting`,
when Python calls an inner function, and with NUMBA_DISABLE_JIT=1, which lets a debugger step in.
"""

import contextlib
import functools
import hashlib
import inspect
import re
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.extending import lower_builtin, overload, type_callable

from sketch.compiled.interpreter import interpreted

Function = TypeVar("Function", bound=Callable[..., Any])
Signature = tuple[Any, ...]  # numba's type for each argument of a call.

_ROOT = Path(__file__).parents[2]
_IMPORT = re.compile(rb"^(?:from|import) ([\w.]+)", re.MULTILINE)

# `_nrt` turns off reference counting, which costs more than most calls of inner functions do.
_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and keep the result on disk where that is possible."""
    if numba.config.DISABLE_JIT:
        return interpreted(function)
    return cast(Function, Kernel(function))


class Kernel:
    """Runs a function compiled, or as Python inside `interpreting` and `kernels_called_by`."""

    def __init__(self, function: Callable[..., Any]) -> None:
        # numba notices a change to the kernel's own file only, not to its callees or constants. It
        # names cache files after the function, so a digest in the name retires them on any change.
        function.__qualname__ += "_" + source_digest(Path(inspect.getfile(function)).parent)
        functools.update_wrapper(self, function)
        self.import_path = function.__module__, function.__name__
        self._interpreted = interpreted(function)
        jit = functools.partial(numba.njit, function, nogil=True, **_OPTIONS)
        try:
            self.compiled, self.has_cache = jit(cache=True), True
        except RuntimeError:  # No folder is writable, as in a read-only container.
            self.compiled, self.has_cache = jit(), False

    @property
    def is_compiled(self) -> bool:
        """Whether this process holds its machine code, for any types of arguments."""
        return bool(self.compiled.signatures)

    def __call__(self, *arguments: Any) -> Any:
        if (record := _recorder.get()) is not None:
            record(self, arguments)
            return self._interpreted(*arguments)
        try:
            return self.compiled(*arguments)
        except KeyError:
            _require_nrt_option()
            raise

    def compile(self, signatures: list[Signature]) -> None:
        """Load the code for each signature from the cache, or else compile it."""
        for signature in signatures:
            self.compiled.compile(signature)


def _require_nrt_option() -> None:
    """numba raises KeyError for an option that it lacks. Find out whether that option is `_nrt`."""
    try:
        numba.njit("void()", _nrt=False)(lambda: None)
    except KeyError as error:
        raise RuntimeError(
            f"numba {numba.__version__} lacks the option _nrt=False, without which triest would "
            "count four times slower. Install a release that has it: pip install 'numba<0.69'."
        ) from error


# While this is set, kernels run as Python, and pass each call to the function that it holds.
_recorder: ContextVar[Callable[[Kernel, tuple[Any, ...]], None] | None]
_recorder = ContextVar("recorder", default=None)


@contextlib.contextmanager
def interpreting(wanted: bool = True) -> Iterator[None]:
    """On this thread, run kernels as Python. For a small input that is quicker than compiling."""
    token = _recorder.set((lambda *_: None) if wanted else None)
    try:
        yield
    finally:
        _recorder.reset(token)


def kernels_called_by(function: Callable[[], object]) -> dict[Kernel, list[Signature]]:
    """Run `function` without compiling, and list its kernels in the order of their first calls."""
    calls: dict[Kernel, list[Signature]] = {}

    def record(called: Kernel, arguments: tuple[Any, ...]) -> None:
        signature = tuple(map(numba.typeof, arguments))
        if signature not in calls.setdefault(called, []):
            calls[called].append(signature)

    token = _recorder.set(record)
    try:
        function()
    finally:
        _recorder.reset(token)
    return calls


def inline(function: Function) -> Function:
    """Compile a function into each kernel that calls it."""
    return _inner(function, forceinline=True)


def subroutine(function: Function) -> Function:
    """Like `inline`, for a body too large or too rarely run to copy into its callers."""
    return _inner(function, forceinline=False)


def _inner(function: Function, forceinline: bool) -> Function:
    """Return `function` for Python to call, and have compiled code call a compiled copy instead.

    The copy takes 32-bit integers and literals as int64. Left to itself, numba would compile it
    again for each of those types, and would compute in uint64 with two unsigned arguments.
    """
    for_python = interpreted(function)
    # An entry point for Python would take as long again to compile.
    compiled = numba.njit(function, no_cpython_wrapper=True, forceinline=forceinline, **_OPTIONS)

    @type_callable(for_python)
    def type_call(context: Any) -> Any:
        @functools.wraps(function)  # numba matches a call's arguments against these parameters.
        def signature_for(*types: Any) -> Any:
            widened = tuple(map(_widened, types))
            return context.resolve_function_type(numba.typeof(compiled), widened, {})

        return signature_for

    @lower_builtin(for_python, numba.types.VarArg(numba.types.Any))
    def generate_call(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return context.get_function(numba.typeof(compiled), signature)(builder, arguments)

    return for_python


def _widened(kind: Any) -> Any:
    kind = numba.types.unliteral(kind)
    return numba.int64 if kind in (numba.int32, numba.uint32) else kind


def compiled_as(instruction: Any) -> Callable[[Function], Function]:
    """Have kernels use a numba intrinsic in place of the decorated function."""

    def decorate(function: Function) -> Function:
        overload(function, jit_options={**_OPTIONS, "forceinline": True}, strict=False)(
            lambda *types: lambda *values: instruction(*values)
        )
        return function

    return decorate


@functools.cache
def source_digest(folder: Path, root: Path = _ROOT) -> str:
    """A hash of the modules in `folder`, and in each of our folders that their imports lead to."""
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
    """The folder that holds `module`, or None if it is a library's, which may be in `root` too."""
    package, *rest = module.split(".")
    if package != "sketch" and not kernel_folder.is_relative_to(root / package):
        return None
    path = root.joinpath(package, *rest)
    return path if path.is_dir() else path.parent
