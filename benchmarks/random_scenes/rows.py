"""The kinds of scene. A row draws each of its scenes from the scene's number."""

import zlib
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from benchmarks.random_scenes.scene import Scene

_TOPS = {"mountains": 800, "city": 230, "downtown": 230}
BANDS = {
    "X": {"frequency": 9.65e9, "slant_range": 620e3},
    "C": {"frequency": 5.405e9, "slant_range": 850e3},
    "L": {"frequency": 1.27e9, "slant_range": 850e3},
}
_DENSE_SHAPE, _SPARSE_SHAPE = (96, 112), (128, 160)
_SCATTERERS = 0.04
_UNSTEADY = ("tunnel", "slides", "earthquake", "heat", "seasons")
_MISSING = ("snow", "building-sites")
_KINDS = ("dense", "scatterers", "points")


class Row(NamedTuple):
    """Scenes of one kind."""

    draw: Callable[[int], Scene]
    count: int


def single_pass(spatial: str, terrain: str, seed: int) -> Scene:
    """Draw 2 to 6 independent layers. For arcs they also have atmosphere."""
    rng, span = np.random.default_rng(seed), (0, _TOPS[terrain])
    count, coherence = rng.choice([2, 3, 4, 6]), rng.choice([0.55, 0.7, 0.85])
    recipe = {
        "shape": (192, 192),
        "baseline": 161 * np.append(1, rng.uniform(0.25, 0.95, count - 1)),
        "terrain": terrain,
        "height_range": span,
        "coherence": (coherence - 0.1, coherence + 0.1),
        "looks": rng.choice([4, 9, 25]),
        "atmosphere": 0.5 * (spatial == "arcs"),
        "seed": seed,
    }
    return Scene(recipe, {"spatial": spatial, "height_range": None if spatial == "arcs" else span})


def repeat_pass(band: str | None, seed: int, **fixed: Any) -> Scene:
    """Draw 5 to 60 images on random orbits, with steady motion and the whole atmosphere."""
    rng = np.random.default_rng([seed, len(fixed), *(band or "").encode()])
    sensor = BANDS[band or rng.choice(list(BANDS))]
    terrain, coherence = str(rng.choice(list(_TOPS))), rng.uniform(0.55, 0.8)
    terrain, sparse = fixed.get("terrain", terrain), "scatterers" in fixed
    fewest = 15 if sparse else 5
    recipe = {
        "shape": _SPARSE_SHAPE if sparse else _DENSE_SHAPE,
        "images": int(fewest * (60 / fewest) ** (seed % 8 / 7)),
        "network": "single-reference" if sparse else int(rng.integers(2, 5)),
        "terrain": terrain,
        "height_range": (0, 800 if terrain == "mountains" else 150),
        "coherence": (coherence - 0.15, coherence + 0.15),
        "looks": int(rng.choice([9, 20])),
        "atmosphere": rng.uniform(0.4, 1.2),
        "subsidence": rng.uniform(0, 0.05),
        "dem_error": rng.uniform(1, 5),
        "seed": seed,
    }
    return Scene(sensor | recipe | fixed)


def _varied(
    name: str,
    number: int,
    *,
    band: str | None = None,
    kind: str = "dense",
    images: tuple[int, int] | None = None,
    events: tuple[str, ...] = (),
    **fixed: Any,
) -> Scene:
    """Draw repeat passes with a number of ``images`` in this range, and the ``events`` in turn."""
    seed = zlib.crc32(name.encode()) % 10**5 * 1000 + number  # each row has its own orbits
    rng = np.random.default_rng(seed)
    fewest, most = images or ((10, 36) if kind == "dense" else (18, 45))
    fixed["images"] = int(rng.integers(fewest, most + 1))
    if kind != "dense":
        fixed["scatterers"] = _SCATTERERS
    if events:
        fixed["events"] = event = events[number % len(events)]
        if event in ("heat", "building-sites"):
            fixed["terrain"] = str(rng.choice(["city", "downtown"]))
        if event == "heat":
            fixed["temperatures"] = bool(rng.integers(2))
    return replace(repeat_pass(band, seed, **fixed), as_points=kind == "points")


#: Steady ground that is seen on every date.
STEADY = {
    **{f"{band} band": partial(repeat_pass, band) for band in BANDS},
    "no DEM": partial(repeat_pass, None, dem_error=None),
    "scatterers": partial(repeat_pass, None, scatterers=0.03),
    "motion alone": partial(repeat_pass, None, atmosphere=0.0),
}
#: The number of scenes, and the arguments of `_varied`.
_VARIED: dict[str, tuple[int, dict[str, Any]]] = {
    **{
        f"{what}, {band} band, {kind}": (count, {"band": band, "kind": kind, "events": events})
        for what, count, events in (("unsteady", 5, _UNSTEADY), ("missing dates", 4, _MISSING))
        for band in BANDS
        for kind in _KINDS
    },
    "planted change": (8, {"events": ("pit", "heap"), "images": (5, 24)}),
    **{
        f"mixed strength, {kind}": (
            8, {"kind": kind, "events": ("weak-scatterers",), "images": (9, 15)},
        )
        for kind in _KINDS[1:]
    },
    **{
        f"{what}, {dem}": (count, options | known)
        for what, count, options in (
            ("few images", 16, {"images": (3, 6)}),
            ("strong atmosphere", 8, {"images": (5, 24), "atmosphere": 1.5}),
        )
        for dem, known in (("with DEM", {}), ("no DEM", {"dem_error": None}))
    },
}  # fmt: skip
ROWS: dict[str, Row] = {
    **{
        f"single pass, {spatial}, {terrain}": Row(partial(single_pass, spatial, terrain), 40)
        for spatial in ("neighbours", "arcs")
        for terrain in _TOPS
    },
    **{f"steady, {name}": Row(draw, 8) for name, draw in STEADY.items()},
    **{
        name: Row(partial(_varied, name, **options), count)
        for name, (count, options) in _VARIED.items()
    },
}


def rebuild(row: str, number: int) -> Scene:
    """Return one scene of a row. Numbers beyond the row's count give further scenes of its kind."""
    return ROWS[row].draw(number)
