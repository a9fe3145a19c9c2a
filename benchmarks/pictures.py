"""Draw the pictures of Method, and run the examples of the tutorial and Inspecting for theirs.

Run as ``python -m benchmarks.pictures FOLDER``.
"""

import argparse
import contextlib
import re
import shlex
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from PIL import Image

import insar_concerto as ic

_DOCS = Path(__file__).parents[1] / "docs"
#: Pixels across a picture at most.
_WIDEST = 1400


def shrink(source: Path, target: Path) -> None:
    """Store a picture with 256 colours, which takes about a third of the space."""
    picture = Image.open(source).convert("RGB")
    picture.thumbnail((_WIDEST, _WIDEST), Image.Resampling.LANCZOS)
    picture.quantize(method=Image.Quantize.MAXCOVERAGE, kmeans=4).save(target, optimize=True)


def save(figure: Figure, path: Path) -> None:
    """Write a figure as a small file."""
    figure.savefig(path, bbox_inches="tight")
    shrink(path, path)


def draw_map(
    axes: Axes, title: str, values: xr.DataArray, unit: str, colours: str = "RdBu"
) -> None:
    """Draw a map with its colour bar. Every scale but that of heights is centred on zero."""
    reach = np.pi if colours == "twilight" else float(np.abs(values).quantile(0.995))
    ends = {} if colours == "viridis" else {"vmin": -reach, "vmax": reach}
    palette = colormaps[colours].with_extremes(bad="#999999")
    image = axes.imshow(values, palette, interpolation="nearest", **ends)
    axes.set(title=title, xticks=[], yticks=[])
    bar = axes.inset_axes((0, -0.08, 1, 0.05))
    axes.figure.colorbar(image, bar, orientation="horizontal", label=unit)


def two_cycles() -> Figure:
    """Show the heights that each of two phases allows, and how well each height fits both."""
    heights, truth, cycles = np.linspace(0, 200, 4001), 112.0, (30.0, 43.0)
    figure = Figure((8, 4.6), dpi=110, layout="constrained")
    *upper, lowest = panels = figure.subplots(3, sharex=True)
    for axes, cycle, colour in zip(upper, cycles, ("C0", "C1"), strict=True):
        phase = np.angle(np.exp(2j * np.pi * heights / cycle))
        measured = np.angle(np.exp(2j * np.pi * truth / cycle))
        allowed = np.arange(truth % cycle, heights[-1], cycle)
        axes.plot(heights, np.where(np.abs(phase) < 3.1, phase, np.nan), color="0.7")
        axes.axhline(measured, color=colour, linewidth=0.8)
        axes.plot(allowed, np.full(len(allowed), measured), "o", color=colour)
        axes.set(ylabel="phase (rad)", yticks=[-np.pi, 0, np.pi], yticklabels=["−π", "0", "π"])
        axes.set_title(f"With a cycle of {cycle:.0f} m, the measured phase allows these heights")
    fit = np.mean([np.cos(2 * np.pi * (heights - truth) / cycle) for cycle in cycles], axis=0)
    lowest.plot(heights, fit, "k")
    lowest.set(xlim=(0, 200), ylim=(-1.1, 1.7), yticks=[-1, 0, 1], xlabel="height (m)")
    lowest.set(ylabel="mean cosine\nof the residuals", title="Only one height fits both exactly")
    rival = heights[np.argmax(fit * (heights < truth - cycles[0] / 2))]
    for name, height in (("a rival", rival), ("the true height", truth)):
        lowest.text(height + 1, 1.15, name)
    for axes in panels:
        axes.axvline(truth, color="k", linewidth=0.8, linestyle=":")
        axes.title.set_fontsize(11)
    return figure


def steps() -> Figure:
    """Show a simulated town at each step of arcs. Every map comes from the result's variables."""
    stack = ic.simulate(
        (100, 130), terrain="downtown", height_range=(0, 150), images=20, atmosphere=1.0,
        subsidence=0.02, dem_error=2, events="tunnel", seed=3,
    )  # fmt: skip
    result = ic.unwrap(stack, displacement=True, unwrapped_phase=True)
    result = result.where(result.reliable)
    layer = int(np.argsort(np.abs(result.attrs["kz"]))[len(stack) // 2])
    pair = stack[layer]
    measured = result.height - result.dem_correction
    dates = [str(pair[f"{end}_date"].values) for end in ("reference", "secondary")]
    first, second = (result.displacement.sel(date=date).values for date in dates)
    screen = result.unwrapped_phase[layer] - result.attrs["kz"][layer] * (measured - result.dem)
    screen += 4 * np.pi * float(pair.frequency) / 299_792_458 * (second - first)
    leak, moved = -result.dem_correction, result.displacement.where(result.motion_reliable == 1)
    panels = (
        (f"1. One of {len(stack)} wrapped pairs", pair, "rad", "twilight"),
        ("2. Steps in height, to the right", measured.diff("x"), "m", "PuOr"),
        ("3. Heights", measured - measured.min(), "m", "viridis"),
        ("4. The screen of that pair, with noise", screen - screen.median(), "rad", "BrBG"),
        ("5. The leak that the DEM takes out", leak - leak.median(), "m", "BrBG"),
        ("6. Displacement on the last date", 1000 * moved[-1], "mm"),
    )
    figure = Figure((10.5, 7.2), dpi=100, layout="constrained")
    for axes, panel in zip(figure.subplots(2, 3).flat, panels, strict=True):
        draw_map(axes, *panel)
    return figure


def run_examples(page: Path) -> None:
    """Run a page's examples in order, in the current folder."""
    names: dict[str, object] = {}
    for language, code in re.findall(r"(?s)```(python|sh)\n(.*?)```", page.read_text("utf-8")):
        if language == "python":
            exec(code, names)
            continue
        for line in code.replace("\\\n", " ").splitlines():
            command = [sys.executable, "-m", "insar_concerto", *shlex.split(line)[1:]]
            subprocess.run(command, check=True)
        if Path("out").exists() and not Path("quicklook.png").exists():  # that of the first run
            Path("quicklook.png").write_bytes(Path("out/quicklook.png").read_bytes())


def main() -> None:
    """Write all the pictures."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder.resolve()
    save(two_cycles(), folder / "two-cycles.png")
    save(steps(), folder / "steps.png")
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        Path("sample_data").symlink_to(_DOCS.parent / "sample_data")
        run_examples(_DOCS / "tutorial.md")
        run_examples(_DOCS / "inspecting.md")
        for name in ("network.png", "quicklook.png", "map.png", "pixel.png"):
            shrink(Path(name), folder / name)


if __name__ == "__main__":
    main()
