"""Hold the spatial modes' mask against truth, on simulated scenes with random baselines."""

import itertools
import warnings
from collections import defaultdict

import numpy as np

import insar_concerto as ic

_SCENES = 40


def _measure(spatial: str, terrain: str, seed: int) -> tuple[bool, float, float]:
    """Return whether there was a warning, the reliable share, and the wrong share of that."""
    rng, top = np.random.default_rng(seed), 230 if terrain == "city" else 800
    count, coherence = rng.choice([2, 3, 4, 6]), rng.choice([0.55, 0.7, 0.85])
    baselines = 161 * np.append(1, rng.uniform(0.25, 0.95, count - 1))
    stack = ic.simulate(
        (192, 192), baseline=baselines, terrain=terrain, height_range=(0, top), seed=seed,
        coherence=(coherence - 0.1, coherence + 0.1), looks=rng.choice([4, 9, 25]),
        atmosphere=0.5 * (spatial == "arcs"),
    )  # fmt: skip
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ic.InputWarning)
        span = None if spatial == "arcs" else (0, top)
        result = ic.unwrap(stack, spatial=spatial, height_range=span)
    errors = (result.height - stack.true_height).values[result.reliable.values]
    if not errors.size:
        return bool(caught), 0.0, 0.0
    errors -= np.median(errors) * (spatial == "arcs")
    return bool(caught), errors.size / stack[0].size, np.mean(np.abs(errors) > result.cycle / 2)


def main() -> None:
    """Print a row for each mode and terrain, and for arcs by whether they warned of a repeat."""
    print(f"{'':36}   scenes  reliable  wrong of it  scenes above 1%")
    for spatial, terrain in itertools.product(("neighbours", "arcs"), ("mountains", "city")):
        groups = defaultdict(list)
        for seed in range(_SCENES):
            try:
                warned, *shares = _measure(spatial, terrain, seed)
            except ic.InputError:  # the baselines cannot resolve the range
                continue
            groups[warned].append(shares)
        for warned, rows in sorted(groups.items()):
            reliable, wrong = np.transpose(rows)
            print(
                f"{spatial + ', ' + terrain + ', warned' * warned:36}{len(rows):9}"
                f"{reliable.mean():10.1%}{np.average(wrong, weights=reliable):13.2%}"
                f"{np.sum(wrong > 0.01):17}"
            )


if __name__ == "__main__":
    main()
