"""All that `inspect` says of a stack, as text and as HTML."""

import base64
import io
import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from html import escape
from typing import TYPE_CHECKING

import xarray as xr

from insar_concerto.errors import InputError, InputWarning, warn
from insar_concerto.settings import Settings
from insar_concerto.stack.inspection.facts import inspect_stack
from insar_concerto.summaries import layers
from insar_concerto.summaries.text import as_columns, as_lines
from insar_concerto.summaries.verdict import verdict

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LEFT = ' style="text-align: left; vertical-align: top"'


class StackSummary:
    """What `unwrap` will give on a stack. It prints as text, and a notebook shows it as HTML."""

    def __init__(self, stack: xr.DataArray, settings: Settings) -> None:
        with _each_warning_once():
            self._found = found = inspect_stack(stack, settings)
        self._verdict, self._layers = verdict(found, settings), layers.layer_table(found)
        self._details = layers.describe_worst(found) | layers.describe_input(found)
        self._details |= layers.prospects(found)

    def __repr__(self) -> str:
        return as_text(self, all_layers=False)

    def _repr_html_(self) -> str:
        count = len(self._layers["layer"])
        table = f"<details><summary>{count} layers</summary>{_columns_html(self._layers)}</details>"
        try:
            network_figure(self).savefig(png := io.BytesIO(), format="png", dpi=80)
            source = f"data:image/png;base64,{base64.b64encode(png.getvalue()).decode()}"
            picture = f'<img alt="The pairs by date and baseline" src="{source}">'
        except InputError:  # it has no dates
            picture = ""
        return f"<div>{_facts_html(self._verdict | self._details)}{table}{picture}</div>"


def as_text(summary: StackSummary, all_layers: bool) -> str:
    """Return the verdict, the table of the layers and the details, wrapped for a terminal."""
    table = summary._layers if all_layers else layers.folded(summary._layers)
    hint = "" if table is summary._layers else "The list is folded; --all-layers shows them all."
    details = {"Layers": hint} | summary._details
    return "\n\n".join([as_lines(summary._verdict), as_columns(table), as_lines(details)])


def network_figure(summary: StackSummary) -> "Figure":
    """Draw the pairs by date and baseline, and mark the worst."""
    from insar_concerto.plots.network import Mark, plot_network

    found = summary._found
    whole, ranking, coherence = (
        found.screening.whole.scene,
        found.ranking,
        found.conditions.coherence,
    )
    culprits = found.screening.culprits
    marks = [
        Mark(
            "set aside", "#d1301f", [layer for culprit in culprits for layer in culprit.layers],
            [standing.name for standing in ranking.dates if standing.cause],
        ),
        Mark(
            "worst fit", "#e08a00", [s.layers[0] for s in layers.worst(ranking.pairs)],
            [standing.name for standing in layers.worst(ranking.dates)],
        ),
    ]  # fmt: skip
    coherence = None if coherence is None else found.of_every_layer(coherence)
    return plot_network(whole.stack, whole.dim, coherence, marks)


def _facts_html(facts: Mapping[str, str]) -> str:
    rows = (
        f"<tr><th{_LEFT}>{escape(label)}</th>"
        f"<td{_LEFT}>{'<br>'.join(map(escape, text.splitlines()))}</td></tr>"
        for label, text in facts.items()
        if text
    )
    return f"<table>{''.join(rows)}</table>"


def _columns_html(columns: Mapping[str, Sequence[str]]) -> str:
    rows = [("th", tuple(columns)), *(("td", row) for row in zip(*columns.values(), strict=True))]
    lines = ("".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in row) for tag, row in rows)
    return f"<table><tr>{'</tr><tr>'.join(lines)}</tr></table>"


@contextmanager
def _each_warning_once() -> Iterator[None]:
    """Keep the parts that are solved from repeating what the stack as a whole was warned of."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", InputWarning)
        yield
    for warning in {re.sub(r"[\d.]+", "", str(w.message)): w for w in caught}.values():
        if issubclass(warning.category, InputWarning):
            warn(str(warning.message))
        else:
            warnings.warn(warning.message, stacklevel=1)
