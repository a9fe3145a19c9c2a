"""``insar-concerto inspect``."""

import re
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from insar_concerto.cli import options
from insar_concerto.cli.printing import (
    describe_prediction,
    plain_notes,
    print_columns,
    print_facts,
    span,
)
from insar_concerto.errors import InputError, InputWarning
from insar_concerto.settings import MOTIONS, Part, Settings

if TYPE_CHECKING:
    from insar_concerto.stack.inspection.facts import Inspection


#: A longer list of layers is folded to its ends, with this many at each.
_MOST_LAYERS, _AT_EACH_END = 12, 3
_PICTURES = (".png", ".pdf", ".svg", ".jpg", ".jpeg")


@click.command(short_help="Say what a stack can give, before it is unwrapped.")
@options.stack_argument
@options.height_range
@options.looks
@options.phase_noise
@click.option("--dem", metavar="FILE", help="A coarse DEM, as it will be given to unwrap.")
@click.option(
    "--motion", type=click.Choice(MOTIONS, False), default="auto", show_default=True,
    help="As it will be given to unwrap.",
)  # fmt: skip
@options.part
@options.common_offset
@click.option("--all-layers", is_flag=True, help="List every layer, however many there are.")
@click.option(
    "--network", type=options.PATH, metavar="FILE",
    help="Draw the pairs by date and baseline into this PNG, PDF, SVG or JPEG file.",
)  # fmt: skip
@options.overwrite
def inspect(stack: Path, part: Part, dem: str | None, network: Path | None, **given: Any) -> None:
    """Say how unwrap will solve STACK, how well, and what limits it; then list its layers.

    A small stack is solved whole, and of a large one at most four small parts. Unless repeat passes
    bring motion or atmosphere, the one further layer that would help most is named too.
    """
    all_layers, overwrite = given.pop("all_layers"), given.pop("overwrite")
    settings = Settings(**given)
    if network is not None:
        _check_picture(network, overwrite)

    from insar_concerto.api import open_stack
    from insar_concerto.cli.verdict import verdict
    from insar_concerto.runs import choose_part
    from insar_concerto.stack.inspection.facts import inspect_stack

    chosen = choose_part(open_stack(stack), part, settings, dem).stack
    if sys.stderr.isatty():
        click.echo("Solving a sample of the stack...", err=True)
    with _each_warning_once():
        found = inspect_stack(chosen, settings)
    print_facts(verdict(found, settings))
    click.echo()
    print_columns(_layers(found) if all_layers else _folded(_layers(found)))
    is_folded = not all_layers and found.scene.layers > _MOST_LAYERS
    hint = {"Layers": "The list is folded; --all-layers shows them all."} if is_folded else {}
    print_facts(hint | _input(found) | _prospects(found))
    if network is not None:
        _draw_network(found, network)


@contextmanager
def _each_warning_once() -> Iterator[None]:
    """Keep the trials from repeating what the stack as a whole was warned of."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", InputWarning)
        yield
    for warning in {re.sub(r"[\d.]+", "", str(w.message)): w for w in caught}.values():
        warnings.warn(warning.message, stacklevel=1)


def _check_picture(path: Path, overwrite: bool) -> None:
    if path.suffix.lower() not in _PICTURES:
        raise InputError(f"--network must end in one of {', '.join(_PICTURES)}; got {path}")
    if path.exists() and not overwrite:
        raise InputError(f"{path} exists. Choose another name, or replace it with --overwrite.")


def _draw_network(found: "Inspection", path: Path) -> None:
    from insar_concerto.plots.network import plot_network

    figure = plot_network(found.scene.stack, found.scene.dim, found.conditions.coherence)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path)
    click.echo(f"\nThe network is drawn in {path}.")


def _folded(columns: dict[str, list[str]]) -> dict[str, list[str]]:
    """Keep the first and the last layers, and add each column's least and greatest value."""
    if len(columns["layer"]) <= _MOST_LAYERS:
        return columns
    folded = {}
    for name, cells in columns.items():
        ends = {"layer": ["smallest", "largest"], "dates": ["", ""]}.get(name)
        ends = ends or [pick(cells, key=lambda cell: abs(float(cell))) for pick in (min, max)]
        folded[name] = [*cells[:_AT_EACH_END], "...", *cells[-_AT_EACH_END:], *ends]
    return folded


def _layers(found: "Inspection") -> dict[str, list[str]]:
    wavenumbers = found.plan.wavenumbers
    columns = {"layer": [str(number + 1) for number in range(len(wavenumbers))]}
    first, second = found.typical("reference_date"), found.typical("secondary_date")
    if first is not None and second is not None:
        columns["dates"] = [f"{a} {b}" for a, b in zip(first, second, strict=True)]
    for name, heading, scale, style in (
        ("baseline", "baseline (m)", 1, ".2f"),
        ("frequency", "frequency (MHz)", 1e-6, ".7g"),
        ("wavelength", "wavelength (m)", 1, ".7g"),
    ):
        values = found.typical(name)
        if values is not None and values.dtype.kind in "iuf" and len(set(values)) > 1:
            columns[heading] = [format(value * scale, style) for value in values]
    columns["kz (rad/m)"] = [f"{6.283185307179586 * wavenumber:.5g}" for wavenumber in wavenumbers]
    columns["height of ambiguity (m)"] = [
        f"{1 / wavenumber:.5g}" if wavenumber else "inf" for wavenumber in wavenumbers
    ]
    if found.conditions.coherence is not None:
        columns["coherence"] = [f"{value:.2f}" for value in found.conditions.coherence]
    return columns | {"noise (rad)": [f"{value:.2f}" for value in found.conditions.phase_std]}


def _input(found: "Inspection") -> dict[str, str]:
    from insar_concerto.io.raster.grid import grid_of

    scene, signs = found.scene, found.typical("sign")
    grid = (
        grid_of(scene.stack, scene.pixel_dims[-2:]) if scene.is_image else f"{scene.shape} pixels"
    )
    used = " and ".join(f"{int(s):+d}" for s in sorted({1} if signs is None else set(signs)))
    looks = "" if scene.looks is None else f"; {span(scene.looks.min(), scene.looks.max())} looks"
    dem = "the DEM's phase is out" if scene.differential else "holds the topography"
    return {
        "Stack": f"{scene.layers} layers, {grid}",
        "Phase": f"sign {used}; {dem}. {found.sign_check}",
        "Network": _network(found),
        "Noise": found.noise_source + looks,
        "Notes": plain_notes(scene.notes),
    }


def _network(found: "Inspection") -> str:
    network = found.acquisitions.network
    if not network.is_linked.any():
        return ""
    lone = int((~network.is_linked).sum())
    images, parts = len(network.parts) + lone, int(network.parts.max()) + lone
    return f"{images} images, " + ("all connected" if parts == 1 else f"in {parts} separate parts")


def _prospects(found: "Inspection") -> dict[str, str]:
    from insar_concerto.estimate.prediction import height_bound, predict
    from insar_concerto.stack.dates import has_dates

    plan, expected = found.plan, found.forecast
    used = {} if isinstance(expected, str) else expected.attributes
    # What follows holds for a height alone, from one pixel's phases.
    if has_dates(found.scene) and (used.get("spatial") == "arcs" or used.get("motion") == "linear"):
        return {"Cycle": f"{plan.cycle:.5g} m"}
    try:
        success = describe_prediction(predict(plan.checked(), found.conditions))
    except InputError as error:
        success = str(error)
    layer, before, after = found.further_layer()
    gain = f"the bound on wrong pixels falls from {before:.2g} to {after:.2g}"
    return {
        "Cycle": f"{plan.cycle:.5g} m",
        "Resolvable range": f"{found.resolvable:.6g} m wide",
        "Height range": "{:g} to {:g} m, for pixels on their own in what follows".format(
            *plan.height_range
        ),
        "Expected accuracy": f"{height_bound(plan):.3g} m (Cramer-Rao bound, without atmosphere)",
        "Success rate": success,
        "One further layer": f"{layer}: {gain}",
    }
