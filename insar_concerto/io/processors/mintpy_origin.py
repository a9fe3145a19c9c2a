"""What a MintPy stack's attributes tell of the processor that made its interferograms."""

import re
from dataclasses import dataclass
from pathlib import PurePosixPath

from insar_concerto.io.processors import hyp3, notes
from insar_concerto.io.processors.metadata import Keys
from insar_concerto.io.processors.rows import SECONDARY_ABOVE, SECONDARY_BELOW
from insar_concerto.io.processors.swath import SENTINEL1_WAVELENGTH

#: Processors with one convention, which MintPy's own model of the DEM's error also assumes.
_LIKE_GAMMA = ("gamma", "snap", "roipac", "gmtsar")
#: ALOS-2's modes, such as FBD and WBS, which MintPy records from alosStack alone.
_ALOS2_MODE = re.compile(r"[SUHFWV][BW][SDQ]")
#: MintPy's ANTENNA_SIDE of a sensor that looks left.
_LEFT = 1
#: Metres. RADARSAT's wavelength, the nearest to Sentinel-1's that differs, is 1 mm longer.
_SAME_WAVELENGTH = 5e-5


@dataclass(frozen=True)
class Origin:
    """A processor and its sign, which MintPy passes on unchanged."""

    processor: str
    sign: int
    is_guess: bool = False
    #: Whether its coherence is the scatter of filtered phase, as ISCE2's usually is.
    phase_scatter: bool = False
    #: Which baseline serves all the swaths, if the product has several.
    one_baseline: str | None = None

    def remarks(self, loader: str, has_coherence: bool = True) -> list[str]:
        """Return what the user should know."""
        about_the_sign = notes.guessed_sign if self.is_guess else notes.inferred_sign
        return [
            f"Read as {loader}, from {self.processor}.",
            about_the_sign(f"{loader} ({self.processor})", self.sign),
            *[notes.phase_scatter(filtered=True)] * (self.phase_scatter and has_coherence),
            *([notes.one_baseline(self.one_baseline)] if self.one_baseline else []),
        ]


def read_origin(keys: Keys) -> Origin:
    """Tell the processor from a stack's attributes."""
    processor = keys.text("PROCESSOR").lower()
    is_nisar = keys.text("PLATFORM", "mission").lower().startswith("nisar")
    # isce3 follows topsStack's rule. MintPy's loader records no look side, and NISAR's is left.
    if is_nisar or (processor == "nisar" and keys.get("ANTENNA_SIDE") == _LEFT):
        return Origin("NISAR", SECONDARY_ABOVE)
    if processor == "nisar":  # the sample products were made from other sensors, which look right
        sign = SECONDARY_BELOW if keys.text("PLATFORM") else SECONDARY_ABOVE
        return Origin("NISAR's processor", sign, is_guess=True)
    if processor == "hyp3":
        return _from_hyp3(keys)
    if processor in ("isce", "aria"):
        return _from_isce2(keys)
    is_guess = processor not in _LIKE_GAMMA
    return Origin(processor or "an unnamed processor", SECONDARY_ABOVE, is_guess)


def first_file(keys: Keys) -> PurePosixPath:
    """Return the path that the first interferogram was loaded from, which may be empty."""
    return PurePosixPath(keys.text("OG_FILE_PATH", "FILE_PATH").replace("\\", "/"))


def _has_several_swaths(keys: Keys) -> bool:
    return len(keys.text("beam_swath")) > 1  # such as 123


def _from_hyp3(keys: Keys) -> Origin:
    method, name = keys.text("unwrap_method").lower(), first_file(keys).name
    if method.startswith("snaphu") or hyp3.is_burst_product(name):
        which = "its first swath's" if _has_several_swaths(keys) else None
        return Origin("hyp3 burst", SECONDARY_BELOW, phase_scatter=True, one_baseline=which)
    if method == "mcf" or name.startswith("S1"):
        return Origin("hyp3 GAMMA", SECONDARY_ABOVE)
    return Origin("hyp3", SECONDARY_ABOVE, is_guess=True)


def _from_isce2(keys: Keys) -> Origin:
    """All of ISCE2's stack processors, and ARIA, are called isce. Their signs differ."""
    mode, platform = keys.text("beam_mode").upper(), keys.text("PLATFORM", "mission").lower()
    path, looks_left = first_file(keys), keys.get("ANTENNA_SIDE") == _LEFT
    # topsStack's rule, which alosStack and ARIA share, turns with the look side.
    tops_sign = SECONDARY_ABOVE if looks_left else SECONDARY_BELOW
    if mode == "SM" or "Igrams" in path.parts:
        return Origin("isce stripmapStack", SECONDARY_ABOVE, looks_left, phase_scatter=True)
    if _ALOS2_MODE.fullmatch(mode) or re.search(r"\drlks_\d+alks", path.name):
        return Origin("isce alosStack", tops_sign, phase_scatter=True)
    if keys.text("Wavelength (m)") or keys.text("PROCESSOR").lower() == "aria":
        return Origin("ARIA", tops_sign, phase_scatter=True)
    is_sentinel1 = mode == "IW" or platform.startswith(("sen", "s1"))
    if not platform:
        is_sentinel1 |= abs(keys.number("WAVELENGTH") - SENTINEL1_WAVELENGTH) < _SAME_WAVELENGTH
    if is_sentinel1:
        which = "the swaths' mean" if _has_several_swaths(keys) else None
        return Origin("isce topsStack", tops_sign, phase_scatter=True, one_baseline=which)
    if platform.startswith("alos2"):
        return Origin("isce alosStack or stripmapStack", tops_sign, True, phase_scatter=True)
    is_guess = looks_left or not platform
    return Origin("isce stripmapStack", SECONDARY_ABOVE, is_guess, phase_scatter=True)
