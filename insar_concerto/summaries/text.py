"""Lay out labelled lines and tables as plain text, and word what several summaries share."""

import shutil
import sys
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from insar_concerto.errors import Note

if TYPE_CHECKING:
    from insar_concerto.estimate.prediction import Prediction


def as_lines(facts: Mapping[str, str]) -> str:
    """Return labelled lines, wrapped for a terminal and left whole for a file."""
    facts, lines = {label: text for label, text in facts.items() if text}, []
    indent = max(map(len, facts)) + 2
    terminal = sys.stdout.isatty()
    width = max(shutil.get_terminal_size().columns - indent, 30) if terminal else 10**6
    for label, text in facts.items():
        parts = [textwrap.wrap(line, width, break_on_hyphens=False) for line in text.splitlines()]
        for number, line in enumerate(line for part in parts for line in part):
            lines.append(f"{'' if number else label:{indent}}{line}")
    return "\n".join(lines)


def plain_notes(lines: Iterable[str]) -> str:
    """Return the notes that are no warnings; those were shown as they came up."""
    return "\n".join(note.text for note in map(Note.read, lines) if not note.is_warning)


def as_columns(columns: Mapping[str, Sequence[str]]) -> str:
    """Return a right-aligned table."""
    widths = [max(len(name), *map(len, cells)) for name, cells in columns.items()]
    return "\n".join(
        "  ".join(f"{cell:>{width}}" for cell, width in zip(cells, widths, strict=True))
        for cells in (tuple(columns), *zip(*columns.values(), strict=True))
    )


def listed(names: Sequence[str]) -> str:
    """Return names of variables as words in a sentence."""
    *first, last = (name.replace("_", " ") for name in names)
    return f"{', '.join(first)} and {last}" if first else last


def broad_change(attributes: Mapping[str, Any]) -> str:
    """Say how high a broad change since the DEM must be to stay in a result's heights."""
    if not (smallest := attributes.get("smallest_broad_change")):
        return ""
    metres = float(f"{smallest:.2g}")
    return (
        f"A broad pit or heap that the DEM lacks is seen if it is over {metres:g} m deep or high. "
        "A lower one cannot be told from the atmosphere."
    )


def describe_prediction(prediction: "Prediction") -> str:
    """Put predicted success into words."""
    return (
        f"{prediction.closed_form:.2%} on the right cycle with --method concerto, "
        f"{prediction.auto:.2%} with auto; {prediction.reliable:.2%} reliable "
        f"({prediction.draws:,} simulated pixels)"
    )


def span(low: float, high: float, style: str = ".3g") -> str:
    """Return one number, or two if they differ."""
    return " to ".join(dict.fromkeys(format(value, style) for value in (low, high)))
