"""Import optional dependencies on first use."""

import importlib
from types import ModuleType

_PIP_NAMES = {"sklearn": "scikit-learn"}
"""The packages that are installed under one name and imported under another."""


def require(module: str, extra: str | None = None) -> ModuleType:
    """Import a module, or raise an error that says how to install it.

    ``extra`` names the extra of censel that includes the module, if there is one.
    """
    package = _top_package(module)
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        if _top_package(error.name or "") != package:
            raise  # The package is there but broken, and its own message says why.

        name = _PIP_NAMES.get(package, package)
        remedy = f"`pip install {name}`"
        if extra is not None:
            remedy += f', or `pip install ".[{extra}]"` in a clone of censel'
        raise ImportError(
            f"This feature needs {name}, which is not installed. Run {remedy}.", name=package
        ) from error


def _top_package(module: str) -> str:
    package, _, _ = module.partition(".")
    return package
