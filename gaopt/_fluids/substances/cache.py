"""A disk cache for what is read from `chemicals` and `thermo`, whose tables take seconds to load."""

import inspect
import json
from collections.abc import Callable
from contextlib import suppress
from functools import cache, wraps
from hashlib import sha256
from importlib.metadata import version
from pathlib import Path
from typing import Any

from gaopt._jit import get_cache_directory


def cache_on_disk(function: Callable[[str], Any]) -> Callable[[str], Any]:
    """Cache the JSON value of `function(cas)`, until its module or the version of either package changes."""

    @cache
    @wraps(function)
    def load_value(cas: str) -> Any:
        key = f"{function.__name__} {cas} {version('thermo')} {version('chemicals')}".encode()
        digest = sha256(key + Path(inspect.getfile(function)).read_bytes()).hexdigest()
        path = get_cache_directory() / "substances" / f"{digest[:32]}.json"
        with suppress(OSError, ValueError):
            return json.loads(path.read_bytes())
        value = function(cas)
        with suppress(OSError):
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(json.dumps(value))
        return value

    return load_value
