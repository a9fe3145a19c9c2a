"""What a stack holds and can be expected to give, without solving all of it."""

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from insar_concerto import flags as flag
from insar_concerto.errors import InputError
from insar_concerto.estimate.noise.coherence import medians
from insar_concerto.estimate.noise.estimation import estimate_noise
from insar_concerto.estimate.noise.model import TAU
from insar_concerto.estimate.plan import NOMINAL_NOISE, Plan, default_range
from insar_concerto.estimate.prediction import Conditions, best_further_wavenumber
from insar_concerto.estimate.simd.compiler import Array
from insar_concerto.estimate.simd.packing import Pixels
from insar_concerto.model.acquisitions import Acquisitions
from insar_concerto.settings import Settings
from insar_concerto.stack import checks
from insar_concerto.stack.acquisitions import describe_acquisitions
from insar_concerto.stack.geometry import LIGHT_SPEED, carried
from insar_concerto.stack.inspection.forecast import Forecast, forecast
from insar_concerto.stack.inspection.trial import SolvedPart, run_trials, with_series
from insar_concerto.stack.planning.height import (
    draft_plan,
)
from insar_concerto.stack.planning.layers import uses_coherence
from insar_concerto.stack.sample import read_sample, sample_pixels
from insar_concerto.stack.scene import Scene, prepare
from insar_concerto.stack.screening.ranking import Ranking, rank
from insar_concerto.stack.screening.verdict import Screening, screen
from insar_concerto.stack.survey import Survey, look_at

#: Pixels with signal that it takes to tell the layers' coherence.
_LEAST_SIGNAL = 16
_WITHOUT_SIGNAL = flag.NO_DATA | flag.LOW_COHERENCE | flag.POOR_FIT | flag.DISCONNECTED


@dataclass(frozen=True)
class Inspection:
    """Facts about a stack. The plan has Gaussian noise the size of the conditions'."""

    #: The stack as it was given, what is set aside of it, and how well its dates and pairs fit.
    screening: Screening
    ranking: Ranking
    #: All that follows is of the layers that are kept.
    scene: Scene
    plan: Plan
    conditions: Conditions
    noise_source: str
    #: The widest range at which rivals win at no more than 1% of pixels, in metres.
    resolvable: float
    sign_check: str
    acquisitions: Acquisitions
    #: What `unwrap` will give, or else the message with which it will stop.
    forecast: Forecast | str

    def typical(self, name: str, whole: bool = False) -> Array | None:
        """Return a quantity in the middle of the scene, for each kept layer or for every one."""
        scene = self.screening.whole.scene if whole else self.scene
        value = carried(scene.stack, name, scene.dim)
        if value is None:
            return None
        middle = {d: n // 2 for d, n in value.sizes.items() if d != self.scene.dim}
        return np.broadcast_to(value.isel(middle).values, scene.layers)

    def of_every_layer(self, values: Array) -> Array:
        """Spread a value for each kept layer over all of them, with NaN for those set aside."""
        spread = np.full(self.screening.whole.scene.layers, np.nan)
        spread[self.screening.kept] = values
        return spread

    def further_layer(self) -> tuple[str, float, float]:
        """Describe the layer that would help most; give the failure bound without and with it."""
        sizes = np.abs(self.plan.wavenumbers)
        finest, by_carrier = int(sizes.argmax()), self.scene.dim == "frequency"
        # Carriers must stay within the band; a baseline may be anything up to the longest.
        sign = np.sign(self.plan.wavenumbers[finest])
        lowest = sizes.min() if by_carrier else sizes.max() / 1000
        wavenumber, before, after = best_further_wavenumber(
            self.plan, sign * lowest, sign * sizes.max()
        )
        share, text = (
            abs(wavenumber) / sizes.max(),
            f"height of ambiguity {1 / abs(wavenumber):.5g} m",
        )
        baseline, frequency, wavelength = map(self.typical, ("baseline", "frequency", "wavelength"))
        if frequency is None and wavelength is not None:
            frequency = LIGHT_SPEED / wavelength
        if by_carrier and frequency is not None:
            text = f"frequency {share * frequency[finest] / 1e6:.7g} MHz ({text})"
        elif baseline is not None:
            text = f"baseline ±{share * abs(baseline[finest]):.4g} m ({text})"
        return text, before, after


def inspect_stack(stack: xr.DataArray, settings: Settings) -> Inspection:
    """Look at a stack's geometry, and solve some of its pixels."""
    screening, refusal = _screened(prepare(stack, settings, None, None), settings)
    scene, windows, sample = screening.survey
    plan = draft_plan(scene, settings, sample)
    acquisitions = describe_acquisitions(scene, settings, plan.wavenumbers)
    trials: list[SolvedPart] = []
    expected: Forecast | str = refusal
    try:
        if not refusal:
            trials = run_trials(scene, with_series(settings, acquisitions), windows)
            expected = forecast(trials, acquisitions)
    except InputError as error:
        expected = str(error)
    signal = _with_signal(scene, settings, trials)
    conditions, source = _conditions(scene, plan, signal or sample, expected)
    source += " of the pixels with signal" * (signal is not None and "coherence" in source)
    low, high = default_range(plan.wavenumbers, conditions.phase_std, plan.common_offset)
    plan = replace(plan, noise=conditions.gaussian)
    sign_check = checks.check_sign(scene, windows, plan)
    return Inspection(
        screening, rank(screening), scene, plan, conditions, source, high - low, sign_check,
        acquisitions, expected,
    )  # fmt: skip


def _screened(scene: Scene, settings: Settings) -> tuple[Screening, str]:
    """Return what the checks find. If `unwrap` would stop, keep every layer and say why."""
    try:
        return screen(look_at(scene), settings), ""
    except InputError as error:
        windows = read_sample(scene)
        checks.check_units(scene, windows)
        survey = Survey(scene, windows, sample_pixels(windows, scene))
        return Screening(survey, survey, np.arange(scene.layers)), str(error)


def _with_signal(scene: Scene, settings: Settings, trials: list[SolvedPart]) -> Pixels | None:
    """Return a sample of the pixels in which the best trial found signal, ambiguous or not."""
    if not trials or "coherence" not in scene.fields:
        return None
    marks = [trial.result["flags"] & _WITHOUT_SIGNAL == 0 for trial in trials]
    best = np.argmax([t.weight * float(m.mean()) for t, m in zip(trials, marks, strict=True)])
    if marks[best].sum() < _LEAST_SIGNAL:
        return None
    part = scene.stack.isel(trials[best].selection).assign_coords(mask=marks[best].variable)
    masked = prepare(part.compute(), settings, None, None)
    return sample_pixels([masked.fields], masked)


def _conditions(
    scene: Scene, plan: Plan, sample: Pixels, expected: Forecast | str
) -> tuple[Conditions, str]:
    if isinstance(expected, Forecast) and expected.attributes["spatial"] == "arcs":
        has_coherence = sample.coherence is not None and expected.attributes.get("looks")
        coherence = _median_coherence(sample) if has_coherence else None
        noise = np.array(expected.attributes["phase_noise"])
        if expected.measured.reliable:
            return Conditions(noise, coherence), "measured at the reliable pixels"
    try:
        if uses_coherence(scene, sample):
            assert scene.looks is not None
            coherence = _median_coherence(sample)
            return Conditions.of_speckle(coherence, scene.looks), "from the median coherence"
    except InputError:
        if scene.looks is not None:
            raise
    if scene.phase_noise is not None:
        return Conditions(scene.phase_noise), "as stated"
    if len(sample):
        estimated, fit = estimate_noise(sample, plan)
        solved = isinstance(expected, Forecast) and expected.measured.reliable > 0
        if fit.significant and (solved or fit.share > 0.5):
            return Conditions(np.minimum(estimated.phase_std, TAU / 2)), "estimated from a sample"
    hint = "--looks" if sample.coherence is not None and scene.looks is None else "--phase-noise"
    return Conditions(np.full(scene.layers, NOMINAL_NOISE)), f"assumed; give {hint}"


def _median_coherence(sample: Pixels) -> Array:
    assert sample.coherence is not None
    coherence = medians(sample.coherence)
    return np.asarray(np.nan_to_num(coherence, nan=np.nanmin(coherence)).clip(0.01, 0.995))
