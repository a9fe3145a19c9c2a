"""Run the checks in turn, and carry on without the culprits."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from insar_concerto.errors import warn
from insar_concerto.estimate.noise.coherence import medians
from insar_concerto.estimate.noise.model import TAU
from insar_concerto.estimate.simd.compiler import Array
from insar_concerto.settings import Settings
from insar_concerto.stack.dates import dates_of
from insar_concerto.stack.geometry import is_ranging
from insar_concerto.stack.screening import residuals, signs, stated
from insar_concerto.stack.screening.arcs import Arcs, choose_arcs
from insar_concerto.stack.screening.closure import close_phases
from insar_concerto.stack.screening.findings import Culprit, Fault, Flaw, StackError, are_few
from insar_concerto.stack.screening.fitting import fit_pairs
from insar_concerto.stack.screening.leaving_out import keep_layers, with_all_layers
from insar_concerto.stack.screening.pairs import Pairs
from insar_concerto.stack.screening.prediction import predict
from insar_concerto.stack.survey import Survey

#: With fewer images, a fit of height and velocity leaves too little to judge any of them by.
FEWEST_IMAGES = 7


@dataclass(frozen=True, eq=False)
class Screening:
    """What the checks found."""

    #: As it was given, and without the culprits.
    whole: Survey
    survey: Survey
    #: The numbers of the layers that remain.
    kept: Array
    culprits: tuple[Culprit, ...] = ()
    #: Of the whole stack, if it is of repeat passes.
    pairs: Pairs | None = None

    @property
    def set_aside(self) -> str:
        """A line for each date or pair that is left out, by these checks or before them."""
        earlier = str(self.whole.scene.stack.attrs.get("set_aside", "")).splitlines()
        return "\n".join(dict.fromkeys([*earlier, *map(str, self.culprits)]))

    def restore(self, result: xr.Dataset) -> xr.Dataset:
        """Give the result of ``survey`` the layers of the whole stack, and say what is left out."""
        if self.culprits:
            scene, kz = self.whole.scene, TAU * _stated_wavenumbers(self.whole)
            kz = np.where(np.isfinite(kz), kz, 0)
            result = with_all_layers(result, scene, self.kept, kz)
            lines = "; ".join(map(str, self.culprits[:6]))
            more = f"; and {len(self.culprits) - 6} more" * (len(self.culprits) > 6)
            count = f"{scene.layers - len(self.kept)} of {scene.layers}"
            warn(f"{count} layers are set aside. {lines}{more}.")
        return result.assign_attrs(set_aside=self.set_aside) if self.set_aside else result


def screen(survey: Survey, settings: Settings) -> Screening:
    """Check repeat passes against themselves. Nothing more is read.

    Raises
    ------
    StackError
        If the fault is general.
    """
    scene, _, sample = survey
    layers = np.arange(scene.layers)
    if (dates := dates_of(scene)) is None or is_ranging(scene.stack) or not len(sample):
        return Screening(survey, survey, layers)
    pairs = Pairs.of(scene, dates, _stated_wavenumbers(survey))
    culprits = stated.missing_baselines(pairs)
    if not len(rest := pairs.without(culprits)) or not np.isfinite(rest.kz).all():
        return Screening(survey, survey, layers)
    culprits += stated.flipping_baselines(rest, sample.wavenumbers)
    stated.refuse_alike(rest := pairs.without(culprits))
    # A phase that all of a pixel's layers share opens every loop.
    if len(rest) > 2 and (not settings.common_offset or rest.hub is not None):
        culprits += _contradicted(rest, choose_arcs(survey, rest.layers), settings)
    kept = np.setdiff1d(layers, [layer for culprit in culprits for layer in culprit.layers])
    fewer = keep_layers(survey, kept) if culprits else survey
    return Screening(survey, fewer, kept, tuple(culprits), pairs)


def _stated_wavenumbers(survey: Survey) -> Array:
    """Return each layer's typical wavenumber, which is not finite if it has no geometry."""
    if survey.scene.wavenumbers is not None:
        return survey.scene.wavenumbers
    assert survey.sample.wavenumbers is not None
    return medians(survey.sample.wavenumbers)


def _contradicted(pairs: Pairs, arcs: Arcs, settings: Settings) -> list[Culprit]:
    """Weigh each kind of evidence on the pairs that those before it have left."""
    closure = close_phases(pairs, arcs)
    culprits = [pairs.pair_culprit(pair, Flaw.CONJUGATED) for pair in closure.conjugated]
    culprits += [pairs.pair_culprit(pair, Flaw.OTHER_DATES) for pair in closure.strangers]
    misclosure = stated.close_baselines(pairs.without(culprits))
    if misclosure.is_general:
        if not closure.shares_images:
            return []  # pairs of the same dates need not be of the same images
        raise StackError(Fault.UNSIGNED if stated.have_one_sign(pairs) else Fault.OPEN_BASELINES)
    if not are_few(len(closure.conjugated), len(pairs)):
        raise StackError(Fault.CONJUGATED, tuple(map(pairs.name_of, closure.conjugated)))
    culprits += misclosure.culprits
    if settings.motion != "none":
        culprits += stated.dates_out_of_turn(pairs.without(culprits))
    is_unchecked = np.isnan(closure.coherence)
    return culprits + _badly_predicted(pairs.without(culprits), arcs, is_unchecked, settings)


def _badly_predicted(
    pairs: Pairs, arcs: Arcs, is_unchecked: Array, settings: Settings
) -> list[Culprit]:
    """Set aside the plainest culprits and fit again, until none is left. Then look for noise."""
    culprits: list[Culprit] = []
    while len(arcs) and (rest := pairs.without(culprits)).images >= FEWEST_IMAGES:
        fit, unchecked = fit_pairs(rest, arcs.phasors[rest.layers]), is_unchecked[rest.layers]
        if not culprits and unchecked.all():
            signs.refuse_opposed_signs(rest, arcs, fit)
            signs.refuse_sorted_dates(rest, arcs, fit)
        found = predict(rest, fit, unchecked)
        more = residuals.misstated(found, unchecked, settings.motion != "none")
        if not more:
            return culprits + residuals.noise(found, arcs.is_plain)
        culprits += more
        if not are_few(len(culprits), pairs.images):
            raise StackError(Fault.MANY, tuple(culprit.name for culprit in culprits))
    return culprits
