"""Deferred imports of the modules that need Dask, which is optional."""

from importlib import import_module
from typing import Any


def dask_collections() -> Any:
    """Return the module for Dask input."""
    return import_module(".dask_collections", __package__)
