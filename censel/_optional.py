"""Optional dependencies, imported on first use."""

import importlib
from types import ModuleType

_DISTRIBUTIONS = {"sklearn": "scikit-learn"}


def require(module: str, extra: str | None = None) -> ModuleType:
    """Import `module`, or say how to install it; `extra` is the extra of censel that has it."""
    package = module.partition(".")[0]
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        if (error.name or "").partition(".")[0] != package:
            raise  # The package is there but broken, and its own message says why.
        name = _DISTRIBUTIONS.get(package, package)
        remedy = f"`pip install {name}`"
        if extra is not None:
            remedy += f', or `pip install ".[{extra}]"` in a clone of censel'
        raise ImportError(
            f"This feature needs {name}, which is not installed. Run {remedy}.", name=package
        ) from error
