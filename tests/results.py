"""Made-up results with every variable that a picture may show."""

import numpy as np
import xarray as xr

import insar_concerto as ic
from insar_concerto import flags


def made_up_result(shape=(90, 120), **options):
    """Truth plus noise. Water has low coherence, and a corner has no data."""
    town = {"terrain": "downtown", "height_range": (0, 150), "subsidence": 0.04, "dem_error": 2}
    stack = ic.simulate(shape, images=3, looks=1, **town | options)
    rng, dims = np.random.default_rng(0), ("y", "x")
    noise = stack.signal_to_clutter.values < 2 if "scatterers" in options else stack.water.values
    raised = np.where(noise, flags.AMBIGUOUS | flags.LOW_COHERENCE, flags.SEARCHED)
    raised[:10, :15], raised[-12:, -20:] = flags.NO_DATA, flags.DISCONNECTED
    raised[20:26, 40:60], raised[60:64, :30] = flags.POOR_FIT, flags.AMBIGUOUS
    reliable = raised & flags.UNRELIABLE == 0
    std = np.where(raised == flags.NO_DATA, np.nan, rng.lognormal(-0.5, 0.2, shape))
    error = np.where(reliable, 1, 500) * std * rng.normal(size=shape)
    variables = {
        "height": stack.true_height.values + error,
        "height_std": std,
        "velocity": stack.true_velocity.values + error / 2000,
        "velocity_std": std / 2000,
        "probability": np.where(reliable, 1, 0.3) + 0 * std,
        "temporal_coherence": np.where(reliable, 1 - std / 5, 0.3) + 0 * std,
        "reliable": reliable,
        "flags": raised.astype(np.uint8),
    }
    coords = {name: stack[name].variable for name in ("y", "x", "dem")}
    return xr.Dataset({name: (dims, values) for name, values in variables.items()}, coords)


def with_series(result, count=5):
    """The result with a step in its motion, a thermal term, and what the DEM contributed."""
    dates = np.datetime64("2021-03-04", "ns") + np.arange(count) * np.timedelta64(12, "D")
    years = xr.DataArray(np.arange(count) * 12 / 365.25, {"date": dates})
    displacement = years * result.velocity + 0.01 * (years > 0.05)
    return result.assign(
        displacement=displacement.astype("f4").assign_attrs(units="m"),
        motion_reliable=result.reliable & (result.velocity > result.velocity.median()),
        thermal_expansion=(1e-5 * (result.height - result.dem)).assign_attrs(units="m/K"),
        thermal_expansion_std=(1e-5 * result.height_std).assign_attrs(units="m/K"),
        dem_correction=(0.01 * result.dem).assign_attrs(units="m"),
    )


def as_points(result, count):
    """Some of the pixels, with longitude and latitude at 60° north."""
    rng = np.random.default_rng(0)
    rows, columns = np.unravel_index(
        rng.choice(result.height.size, count, False), result.height.shape
    )
    points = result.isel(y=xr.Variable("point", rows), x=xr.Variable("point", columns))
    place = {"lat": ("point", 60 - 1e-4 * rows), "lon": ("point", 10 + 2e-4 * columns)}
    return points.drop_vars(["x", "y"]).assign_coords(place)
