"""From a mesh to a conforming finite element degree-of-freedom map."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from meshdofs._api import *  # noqa: F403


def __getattr__(name: str) -> Any:
    # Loading on first use keeps NumPy and Numba out of `meshdofs --help`.
    if name == "parallel":
        return import_module("meshdofs.parallel")
    if name == "__all__" or not name.startswith("_"):
        api = import_module("meshdofs._api")
        if name == "__all__" or name in api.__all__:
            return getattr(api, name)
    raise AttributeError(f"module 'meshdofs' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*import_module("meshdofs._api").__all__, "__version__"]
