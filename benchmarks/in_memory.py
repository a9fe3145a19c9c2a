"""The whole `ic.unwrap` call on 4 Mpixel and one core, with and without coherence."""

from functools import partial

import xarray as xr

import insar_concerto as ic
from benchmarks import scenes
from benchmarks.measuring import report, timed, use_one_core
from insar_concerto.flags import SEARCHED


def _without_coherence() -> None:
    """Compare with copying the stack, and with itself on more range and more layers."""
    cases = {
        "pattern": (scenes.pattern_kz(8, 70), 70, 0.1, "concerto"),
        "wide": (scenes.pattern_kz(8, 7000), 7000, 0.1, "concerto"),
        "irregular": (scenes.irregular_kz(), 70, 0.25, "auto"),
        "deep": (scenes.pattern_kz(80, 70), 70, 0.1, "concerto"),
    }
    calls = {}
    for name, (kz, cycles, noise, method) in cases.items():
        stack = scenes.gaussian_stack(kz, cycles, noise)
        calls[name] = partial(
            ic.unwrap, stack, height_range=(0, cycles * scenes.CYCLE), method=method
        )
        calls.setdefault("copy", stack.values.copy)
    assert calls["pattern"]().precision == calls["wide"]().precision
    seconds = timed(calls, 15)
    for what, name, against, most in (
        ("The paper's pattern, concerto / copying the stack", "pattern", "copy", 4),
        ("Irregular baselines, auto / copying the stack", "irregular", "copy", 5),
        ("100 times the range / the narrow range", "wide", "pattern", 1.2),
        ("80 layers / 8 layers", "deep", "pattern", 12),
    ):
        speed = f"{2048**2 / seconds[name] / 1e6:.0f} Mpixel/s"
        report(what, seconds[name] / seconds[against], most=most, note=speed)


def _copy(stack: xr.DataArray) -> object:
    return stack.values.copy(), stack.coherence.values.copy()


def _with_coherence() -> None:
    """Compare with copying phase and coherence, and with itself on more range."""
    top = 70 * scenes.CYCLE
    for what, stack, high, most in (
        ("8 layers, 9 looks, 70 cycles", scenes.speckled_stack(8, 70, (0.6, 0.9), 9), top, 10),
        ("4 layers, 5 looks, 7 cycles", scenes.few_layer_city(), scenes.CITY_TOP, 12),
    ):
        ours = partial(ic.unwrap, stack, height_range=(0, high))
        seconds = timed({"ours": ours, "copy": partial(_copy, stack)}, 5)
        speed = f"{2048**2 / seconds['ours'] / 1e6:.0f} Mpixel/s"
        ratio = seconds["ours"] / seconds["copy"]
        report(f"{what} / copying phase and coherence", ratio, most=most, note=speed)
        report(f"{what}: share searched", float((ours()["flags"] & SEARCHED > 0).mean()), most=0.25)

    stack = scenes.speckled_stack(12, 70, (0.6, 0.9), 9)
    calls = {str(k): partial(ic.unwrap, stack, height_range=(0, k * top)) for k in (1, 10)}
    seconds = timed(calls, 3)
    report(
        "12 layers, 9 looks: ten times the range / the narrow one",
        seconds["10"] / seconds["1"],
        most=2,
    )


def main() -> None:
    """Without coherence, the noise is left to be estimated."""
    use_one_core()
    _without_coherence()
    _with_coherence()


if __name__ == "__main__":
    main()
