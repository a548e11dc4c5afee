"""Turns annotated functions into Numba kernels that are compiled once and then read from disk.

A kernel allocates nothing, so scratch space comes from its caller. That lets it go without Numba's
reference counting. Take a matrix's rows by index: iterating over it gives rows of unknown stride,
and loops over those are three times slower.
"""

import hashlib
import inspect
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast, get_args

import numba
from numba.core import event
from platformdirs import user_cache_path

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_SCALARS = {float: numba.float64, int: numba.int64, bool: numba.boolean, None: numba.none}
_kernels: list[Any] = []


def _cache_folder() -> str:
    """A folder named after this package's sources.

    Numba notices a change to a kernel's own file, but not to a callee in another. So a kernel calls
    only functions of its own file and of this package, and a change here starts a new cache.
    Methods of structs are called by address, and so are never stale.
    """
    package = Path(__file__).parent
    sources = b"".join(path.read_bytes() for path in sorted(package.glob("*.py")))
    beside_sources = package / "__pycache__" if os.access(package, os.W_OK) else None
    root = os.environ.get("NUMBA_CACHE_DIR") or beside_sources or user_cache_path("kovan")
    return str(Path(root, f"kernels-{hashlib.sha256(sources).hexdigest()[:12]}"))


_CACHE_FOLDER = _cache_folder()


def numba_type(hint: Any) -> Any:
    """Numba's type for an annotation: a scalar, one of `arrays`, or a `Struct` class."""
    return _SCALARS.get(hint) or getattr(hint, "_numba_type_", None) or get_args(hint)[1]


def _compiled(function: Function, liberties: set[str]) -> Function:
    config: Any = numba.config
    usual_folder, config.CACHE_DIR = config.CACHE_DIR, _CACHE_FOLDER
    try:
        compiled = numba.njit(cache=True, nogil=True, fastmath=liberties, **_OPTIONS)(function)
    finally:
        config.CACHE_DIR = usual_folder
    if not getattr(function, "__isabstractmethod__", False):
        _kernels.append(compiled)
    return cast(Function, compiled)


def kernel(function: Function) -> Function:
    """Compile a function, or a method of a `Struct`. Multiplications and additions may fuse."""
    return _compiled(function, {"contract"})


def summing_kernel(function: Function) -> Function:
    """A kernel whose sums may be reordered so that they vectorise. NaN and infinity still count."""
    return _compiled(function, {"contract", "reassoc"})


def inline(function: Function) -> Function:
    """Compile a function that only kernels call, into its callers."""
    options = {"forceinline": True, "no_cpython_wrapper": True, "fastmath": {"contract"}}
    return cast(Function, numba.njit(**options, **_OPTIONS)(function))


def subroutine(function: Function) -> Function:
    """As `inline`, for a long function that is better called than copied."""
    return cast(
        Function, numba.njit(no_cpython_wrapper=True, fastmath={"contract"}, **_OPTIONS)(function)
    )


def signature_of(compiled: Any) -> Any:
    hints = compiled.py_func.__annotations__
    arguments = (numba_type(hints[name]) for name in inspect.signature(compiled.py_func).parameters)
    return numba_type(hints["return"])(*arguments)


def load(compiled: Any) -> Any:
    """Compile a kernel for the types in its annotations, or read it from disk."""
    signature = signature_of(compiled)
    if signature.args not in compiled.overloads:
        compiled.compile(signature)
    return compiled.overloads[signature.args]


def warm_kernels(on_compile: Callable[[], None] = lambda: None, start: float = 0) -> None:
    """Load every imported kernel, and forbid any further compilation of them.

    `on_compile` is called once, before the first kernel that is not on disk yet. `start` is how
    far down the list to begin, so that several processes can share the compiling.
    """

    class FirstCompilation(event.Listener):  # type: ignore[misc]
        seen = False

        def on_start(self, _: object) -> None:
            if not self.seen:
                self.seen = True
                on_compile()

        def on_end(self, _: object) -> None:
            pass

    with event.install_listener("numba:compile", FirstCompilation()):
        first = int(start * len(_kernels))
        for compiled in _kernels[first:] + _kernels[:first]:
            load(compiled)
    for compiled in _kernels:
        compiled.disable_compile()
