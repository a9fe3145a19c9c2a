"""Height and velocity for each pixel of 28 simulated images, against other grid searches.

All get the same pairs and the same ranges, on one core. The peers that take seconds get only a few
pixels. Times are CPU times, and ours is that of the whole call, with its probabilities.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

import insar_concerto as ic
from benchmarks.measuring import report, timed, use_one_core

Array = NDArray[Any]
_SHAPE, _ROUNDS = (1024, 1024), 3
#: Metres above the DEM, and metres a year.
_RANGES = np.array([[-20.0, 130.0], [-0.05, 0.02]])
_WAVELENGTH = 299_792_458 / 9.65e9
#: Radians, root mean square over the pairs, between candidates.
_STEP = 0.6


@dataclass(frozen=True)
class Problem:
    """Pairs against one image, whose own noise they all share."""

    phase: Array  #: (pair, pixel)
    design: Array  #: (pair, unknown) in radians
    years: Array

    @property
    def steps(self) -> Array:
        """The grid's step in height and in velocity."""
        return np.asarray(_STEP / self.design.std(axis=0))


#: Returns (unknown, pixel) heights and velocities.
Call = Callable[[], Array]


def matrix_product(problem: Problem) -> Call:
    """Take the periodogram as one complex64 product, then two rounds of least squares."""
    axes = [np.arange(a, b + s, s) for (a, b), s in zip(_RANGES, problem.steps, strict=True)]
    grid = np.array([axis.ravel() for axis in np.meshgrid(*axes)], np.float32)
    # The reference image is one more layer, whose phase is zero.
    design = np.vstack([problem.design, [0, 0]]).astype(np.float32)
    columns = np.column_stack([design, np.ones(len(design), np.float32)])
    steering, gains = np.exp(-1j * design @ grid).astype(np.complex64), np.linalg.pinv(columns)

    def solve(pairs: Array) -> Array:
        phase = np.pad(pairs, ((0, 1), (0, 0)))
        sums = (np.cos(phase) + 1j * np.sin(phase)).T @ steering
        best = np.abs(sums).argmax(axis=1)
        values = np.vstack([grid[:, best], np.angle(sums[np.arange(len(best)), best])])
        for _ in range(2):
            residuals = phase - columns @ values
            values += gains @ (residuals - 2 * np.pi * np.rint(residuals / (2 * np.pi)))
        return values[:2]

    starts = range(0, problem.phase.shape[1], 512)
    return lambda: np.hstack([solve(problem.phase[:, i : i + 512]) for i in starts])


def spurt(problem: Problem) -> Call:
    """Search the same grid; spurt then polishes each pixel by Nelder and Mead's method."""
    from spurt.links import GridSearchLinearModel

    spans = tuple(slice(a, b + s, s) for (a, b), s in zip(_RANGES, problem.steps, strict=True))
    model = GridSearchLinearModel(problem.design, spans)
    return lambda: model.estimate_model_many(problem.phase, worker_count=1)[0]


def depsi(problem: Problem) -> Call:
    """Start from the same ranges and steps; DePSI lays its own grids from those."""
    from depsi.arc_estimation import periodogram

    dims, phase = ("space", "time"), problem.phase.T.astype(float)
    to_phase = np.broadcast_to(-problem.design[:, 0] * _WAVELENGTH / (4 * np.pi), phase.shape)
    variables = {"phase": (dims, phase), "h2ph": (dims, to_phase), "years": ("time", problem.years)}
    arcs, options = xr.Dataset(variables, attrs={"wavelength": _WAVELENGTH}), {}
    for name, span, step in zip(("height", "vel"), _RANGES, problem.steps, strict=True):
        options |= {f"init_{name}": span.mean(), f"init_step_{name}": step}
        options[f"std_{name}"] = np.ptp(span) / 4  # it searches two of these on either side
    return lambda: np.array(periodogram(arcs, "phase", "h2ph", "years", **options)[2:4])


def _compare(title: str, stack: xr.DataArray, **options: Any) -> None:
    def ours(method: str = "auto") -> xr.Dataset:
        ranges = dict(zip(("height_range", "velocity_range"), map(tuple, _RANGES), strict=True))
        return ic.unwrap(stack, spatial="none", method=method, **ranges, **options)

    result = ours()
    days = stack.secondary_date.values.astype("M8[D]") - stack.reference_date.values.astype("M8[D]")
    years, land = days.astype(float) / 365.25, np.flatnonzero(~stack.water.values)
    design = np.column_stack([result.kz, -4 * np.pi / _WAVELENGTH * years])
    truth = (stack.true_height - stack.dem).values.ravel()
    our_errors = (result.height - stack.true_height).values.ravel()

    def accuracy(errors: Array) -> str:
        right = np.abs(errors) < result.cycle / 2
        return f"{1 - right.mean():.3%} wrong, {np.sqrt(np.mean(errors[right] ** 2)):.2f} m"

    seconds = timed({"auto": ours, "search": lambda: ours("search")}, _ROUNDS)
    each = seconds["auto"] / truth.size
    searched = np.mean(result["flags"].values & 32 > 0)
    report(f"{title}: microseconds a pixel", each * 1e6, note=f"{searched:.1%} searched")
    report(f"{title}: search / auto", seconds["search"] / seconds["auto"])
    peers = {
        "NumPy matrix product": (matrix_product, 2**16, 4),
        "spurt": (spurt, 100, 2000),
        "DePSI": (depsi, 200, 2000),
    }
    for name, (peer, count, least) in peers.items():
        some = land[:: len(land) // count][:count]
        call = peer(Problem(stack.values.reshape(len(years), -1)[:, some], design, years))
        errors, theirs = call()[0] - truth[some], timed({name: call}, _ROUNDS)[name] / count
        note = f"{theirs * 1e6:.3g} us; {accuracy(errors)}; ours {accuracy(our_errors[some])}"
        report(f"{title}: {name} / auto", theirs / each, least=least, note=note)


def main() -> None:
    """Run a sinking city with its coherence, which only we use, and without."""
    use_one_core()
    stack = ic.simulate(
        _SHAPE, images=28, network="single-reference", terrain="city", height_range=(0, 120),
        subsidence=0.03, dem_error=2, coherence=(0.75, 0.95), looks=12,
    )  # fmt: skip
    _compare("With coherence", stack)
    _compare("Without", stack, coherence=False)


if __name__ == "__main__":
    main()
