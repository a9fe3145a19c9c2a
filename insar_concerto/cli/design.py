"""``insar-concerto design``."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import click

from insar_concerto.cli import options
from insar_concerto.cli.options import METRES, NUMBER, Number
from insar_concerto.errors import InputError
from insar_concerto.settings import check_positive
from insar_concerto.summaries.text import as_columns, as_lines, describe_prediction

if TYPE_CHECKING:
    from insar_concerto.estimate.plan import Plan
    from insar_concerto.estimate.prediction import Conditions

_HERTZ = Number("frequency")
_MOST_LAYERS = 64


@dataclass(frozen=True)
class _Family:
    """Patterns of any number of layers."""

    heading: str
    least: int
    values: Callable[[int], Any]
    wavenumber_per_value: float
    height_range: tuple[float, float]


def _shared_options(command: Any) -> Any:
    for option in (
        click.option(
            "--success-rate",
            type=NUMBER,
            default=0.99,
            show_default=True,
            metavar="P",
            help="Wanted share of pixels on the right cycle, in closed form.",
        ),
        options.looks,
        click.option(
            "--coherence",
            type=NUMBER,
            help="True coherence, with --looks, in place of --phase-noise.",
        ),
        click.option(
            "--phase-noise",
            type=NUMBER,
            metavar="RAD",
            help="Noise of each layer.  [default: 0.25]",
        ),
        click.option(
            "--count",
            type=int,
            metavar="N",
            help="Layers. Default: the fewest that reach the success rate.",
        ),
    ):
        command = option(command)
    return command


@click.group(short_help="Choose frequencies or baselines.")
def design() -> None:
    """Choose frequencies or baselines, and predict their accuracy and success rate."""


@design.command()
@click.option(
    "--highest", type=_HERTZ, required=True, metavar="HZ", help="Such as 2500e6 or 2.5GHz."
)
@click.option("--lowest", type=_HERTZ, required=True, metavar="HZ", help="The band's other end.")
@click.option(
    "--max-range", type=METRES, required=True, metavar="M", help="Width of the range of distances."
)
@click.option("--two-way", is_flag=True, help="The signal travels there and back.")
@_shared_options
def frequencies(
    highest: float, lowest: float, max_range: float, two_way: bool, **given: Any
) -> None:
    """Space carrier frequencies for ranging."""
    from insar_concerto.design import design_frequencies
    from insar_concerto.stack.geometry import LIGHT_SPEED

    def values(count: int) -> Any:
        return design_frequencies(highest, lowest, count, max_range * (1 + two_way)) / 1e6

    ends = (-max_range / 2, max_range / 2)
    _report(_Family("frequency (MHz)", 3, values, 1e6 * (1 + two_way) / LIGHT_SPEED, ends), **given)


@design.command()
@click.option(
    "--longest", type=METRES, required=True, metavar="M", help="The longest usable baseline."
)
@click.option(
    "--height-range", type=METRES, nargs=2, required=True, metavar="LO HI", help="Metres."
)
@click.option(
    "--wavelength", type=METRES, required=True, metavar="M", help="Such as 0.031 or 3.1cm."
)
@click.option("--slant-range", type=METRES, required=True, metavar="M", help="Such as 600km.")
@click.option(
    "--incidence-angle",
    type=Number("incidence_angle"),
    required=True,
    metavar="DEG",
    help="Degrees.",
)
@click.option("--bistatic", is_flag=True, help="One antenna transmits and both receive.")
@_shared_options
def baselines(longest: float, height_range: tuple[float, float], **given: Any) -> None:
    """Space perpendicular baselines for a sensor."""
    from insar_concerto.design import design_baselines, wavenumber_per_baseline

    names = ("wavelength", "slant_range", "incidence_angle", "bistatic")
    geometry = {name: given.pop(name) for name in names}

    def values(count: int) -> Any:
        return design_baselines(longest, count, height_range, **geometry)

    _report(
        _Family("baseline (m)", 2, values, wavenumber_per_baseline(**geometry), height_range),
        **given,
    )


def _report(family: _Family, count: int | None, success_rate: float, **noise: Any) -> None:
    from insar_concerto.estimate.prediction import height_bound, predict

    if not 0 < success_rate < 1:
        raise InputError(
            f"--success-rate must be between 0 and 1, such as 0.99; got {success_rate:g}"
        )
    fewest, advice = _fewest_layers(family, success_rate, noise)
    if count is None and fewest is None:
        raise InputError(advice)
    values = family.values(fewest or 0 if count is None else count)
    conditions = _conditions(len(values), **noise)
    plan = _plan(family, values, conditions)
    layers = {
        "layer": [str(number + 1) for number in range(len(values))],
        family.heading: [f"{value:.10g}" for value in values],
        "height of ambiguity (m)": [f"{1 / wavenumber:.6g}" for wavenumber in plan.wavenumbers],
    }
    click.echo(as_columns(layers) + "\n")
    beats = plan.wavenumbers[0] - plan.wavenumbers[1:]
    facts = {
        "Ratio": f"{beats[1] / beats[0]:.5g} from each beat to the next" if len(beats) > 1 else "",
        "Range": f"{1 / beats[0]:.6g} m, the longest beat",
        "Noise": f"{conditions.phase_std[0]:.3g} rad",
        "Cramer-Rao bound": f"{height_bound(plan):.3g} m",
        "Success rate": describe_prediction(predict(plan, conditions)),
        "Fewest layers": advice,
    }
    click.echo(as_lines(facts))


def _conditions(
    count: int, phase_noise: float | None, coherence: float | None, looks: float | None
) -> "Conditions":
    import numpy as np

    from insar_concerto.estimate.plan import NOMINAL_NOISE
    from insar_concerto.estimate.prediction import Conditions

    if coherence is None and looks is None:
        noise = NOMINAL_NOISE if phase_noise is None else phase_noise
        return Conditions(np.full(count, check_positive("--phase-noise", noise, "radians")))
    if phase_noise is not None or coherence is None or looks is None:
        raise InputError("Give either --phase-noise, or both --coherence and --looks.")
    if not (0 < coherence < 1 and 1 <= looks < math.inf):
        raise InputError(
            "--coherence must be between 0 and 1, and --looks at least 1; "
            f"got {coherence:g} and {looks:g}"
        )
    return Conditions.of_speckle(np.full(count, coherence), np.full(count, looks))


def _plan(family: _Family, values: Any, conditions: "Conditions") -> "Plan":
    from insar_concerto.estimate.plan import Plan, check_cycles

    plan = Plan(
        values * family.wavenumber_per_value,
        conditions.gaussian,
        family.height_range,
        wide_input=True,
    )
    check_cycles(plan.width, plan.cycle)
    return plan


def _fewest_layers(family: _Family, wanted: float, noise: Any) -> tuple[int | None, str]:
    """Find the first count whose chain reaches the wanted success rate, by its formula."""
    best = (0.0, family.least)
    for count in range(family.least, _MOST_LAYERS + 1):
        success = _plan(
            family, family.values(count), _conditions(count, **noise)
        ).chain.success_rate
        if success >= wanted:
            return count, f"{count} reach a success rate of {wanted:g} in closed form"
        best = max(best, (success, count))
    return None, (
        f"No number of layers up to {_MOST_LAYERS} reaches a success rate of {wanted:g} in closed "
        f"form; {best[1]} come nearest, with {best[0]:.3g}. Lower the noise, the range or "
        "--success-rate, or widen the band."
    )
