"""Compilation with Numba, the kernel cache and root finding. No other package imports Numba's internals."""

import os
from pathlib import Path

from platformdirs import user_cache_path


def get_cache_directory() -> Path:
    """Return the root of the kernel cache. It is defined here so that callers need not import Numba."""
    return Path(os.environ.get("NUMBA_CACHE_DIR") or user_cache_path("gaopt"))
