"""The content of report.json."""

import math
import threading
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from insar_concerto import flags as flag
from insar_concerto.io.output.layout import plain
from insar_concerto.model.terms import QUANTITIES
from insar_concerto.settings import MASKS
from insar_concerto.version import __version__

#: Of report.json and the folder's layout.
FORMAT_VERSION = 1
_SWITCHES = ("common_offset", "differential", "flip_sign", "trust_dem")
#: The result's attributes that are settings. The others describe the solution.
_SETTINGS = (
    "height_range", "method", "spatial", "min_probability", "dem", "reference", "looks",
    "phase_noise", "noise_source", "sign", "mask", "window", "motion", "velocity_range", *_SWITCHES,
)  # fmt: skip


class Tally:
    """Counts the reliable and the flagged pixels in blocks that threads hand to it."""

    def __init__(self) -> None:
        self._flag_counts = np.zeros(256, np.int64)
        self._true, self._lock = {"reliable": 0}, threading.Lock()

    def add(self, name: str, block: NDArray[Any]) -> None:
        """Count a block of ``flags`` or of a mask; ignore any other."""
        counts = _count_values(block) if name == "flags" else 0
        true = int(np.count_nonzero(block == 1)) if name in MASKS else None
        with self._lock:
            self._flag_counts += counts
            if true is not None:
                self._true[name] = self._true.get(name, 0) + true

    def shares(self, pixels: int, with_data: bool = False) -> dict[str, float]:
        """Return the share of all pixels, or those with data, in each mask and with each flag."""
        values = np.arange(256)
        counts = self._flag_counts * (~(with_data & (values & flag.NO_DATA > 0)))
        pixels = int(counts.sum()) or pixels
        flagged = {name: int(counts[values & bit > 0].sum()) for name, bit in flag.MEANINGS.items()}
        return {name: n / pixels for name, n in (self._true | flagged).items()}


def describe(
    result: xr.Dataset, size: Mapping[str, int], tally: Tally, outputs: Sequence[str]
) -> dict[str, Any]:
    """Return the report of a result whose size is in ``rows`` and ``columns``, or ``points``."""
    attributes = plain(result.attrs)
    attributes.pop("software", None)
    inputs = {"source": attributes.pop("source", None)}
    inputs["files"] = attributes.pop("input_files", "").splitlines()
    settings = {name: attributes.pop(name, None) for name in _SETTINGS}
    settings |= {name: bool(settings[name]) for name in _SWITCHES}
    settings |= {name: name in result for name in ("unwrapped_phase", "displacement")}
    notes = attributes.pop("notes", "").splitlines()
    return {
        "software": "insar_concerto",
        "version": __version__,
        "format_version": FORMAT_VERSION,
        "inputs": inputs,
        "settings": settings,
        "solution": attributes,
        **size,
        "estimated": [quantity.name for quantity in QUANTITIES if quantity.name in result],
        "shares": tally.shares(math.prod(size.values())),
        "shares_with_data": tally.shares(math.prod(size.values()), with_data=True),
        "notes": notes,
        "outputs": list(outputs),
    }


def attributes_in(report: Mapping[str, Any]) -> dict[str, Any]:
    """Return the attributes of the result that a report describes."""
    settings, inputs = report["settings"], report["inputs"]
    attributes = {name: settings.get(name) for name in _SETTINGS} | report["solution"]
    attributes |= {name: int(settings.get(name, False)) for name in _SWITCHES}
    attributes |= {"source": inputs["source"], "notes": "\n".join(report["notes"])}
    attributes["software"] = f"{report['software']} {report['version']}"
    if inputs["files"] or inputs["source"]:
        attributes["input_files"] = "\n".join(inputs["files"])
    return {name: value for name, value in attributes.items() if value is not None}


def _count_values(flags: NDArray[Any]) -> Any:
    """Count each value; most are zero, which bincount is slow to find out."""
    raised = flags[flags > 0].astype(np.uint8)
    counts = np.bincount(raised, minlength=256)
    counts[0] = flags.size - raised.size
    return counts
