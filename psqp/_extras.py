"""Imports of optional dependencies."""

from importlib import import_module
from typing import Any


def require(module: str, extra: str) -> Any:
    """Import an optional module, or say how to install it.

    Args:
        module: The module's full name, such as `"matplotlib.pyplot"`.
        extra: The extra of psqp that provides it, such as `"plot"`.

    Raises:
        ImportError: If the module is not installed.
    """
    try:
        return import_module(module)
    except ModuleNotFoundError as error:
        package = module.partition(".")[0]
        if error.name is None or not f"{module}.".startswith(f"{error.name}."):
            raise  # The module is there, and something that it needs is not.
        raise ImportError(
            f"This feature needs {package}, which is not installed. Run "
            f'`pip install ".[{extra}]"` in a clone of psqp, or `pip install {package}`.',
            name=module,
        ) from error
