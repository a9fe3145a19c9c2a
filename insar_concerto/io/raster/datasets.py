"""Open a file with rasterio, from any thread, without its warning about radar geometry.

`warnings.catch_warnings` will not do. The filters are global, and a library that leaves such a
block in another thread puts back the filters that it found. So this filter stays in place, and
matches only what is raised within `open_dataset`.
"""

import threading
import warnings
from contextvars import ContextVar
from typing import Any

import rasterio
from rasterio.errors import NotGeoreferencedWarning

_is_opening = ContextVar("is_opening", default=False)
#: Moving the filter to the front takes it out for a moment.
_FILTERING = threading.Lock()


class _WhileOpening(type):
    def __subclasscheck__(cls, category: type) -> bool:
        return _is_opening.get() and issubclass(category, NotGeoreferencedWarning)


class _ExpectedWarning(Warning, metaclass=_WhileOpening):
    """To a filter, this is rasterio's warning in a thread that is opening a file for us."""


def open_dataset(location: Any, *arguments: Any, **options: Any) -> Any:
    """Open with rasterio, content with a file that has no georeferencing."""
    token = _is_opening.set(True)
    try:
        with _FILTERING:
            warnings.simplefilter("ignore", _ExpectedWarning)
            return rasterio.open(location, *arguments, **options)
    finally:
        _is_opening.reset(token)
