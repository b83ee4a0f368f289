"""Optional dependencies."""

import importlib
from typing import Any


def require(module: str, extra: str) -> Any:
    """Import a module, or say how to install the extra that brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"this needs {module.partition('.')[0]}, from jaxgrey's '{extra}' extra. "
            f'In your clone of jaxgrey, run: pip install ".[{extra}]"'
        ) from error
