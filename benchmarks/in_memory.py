"""The whole `ic.unwrap` call on 4 Mpixel, one core, with the noise left to be estimated."""

from functools import partial

import insar_concerto as ic
from benchmarks import scenes
from benchmarks.measuring import report, timed, use_one_core


def main() -> None:
    """Compare with copying the stack, and with itself on more range and more layers."""
    use_one_core()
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
    seconds = timed(calls, 25)
    for what, name, against, most in (
        ("The paper's pattern, concerto / copying the stack", "pattern", "copy", 4),
        ("Irregular baselines, auto / copying the stack", "irregular", "copy", 10),
        ("100 times the range / the narrow range", "wide", "pattern", 1.2),
        ("80 layers / 8 layers", "deep", "pattern", 12),
    ):
        speed = f"{2048**2 / seconds[name] / 1e6:.0f} Mpixel/s"
        report(what, seconds[name] / seconds[against], most=most, note=speed)


if __name__ == "__main__":
    main()
