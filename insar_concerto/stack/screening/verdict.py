"""Run the checks in turn, and carry on without the culprits."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from insar_concerto.errors import warn
from insar_concerto.estimate.noise.model import TAU
from insar_concerto.estimate.simd.compiler import Array
from insar_concerto.settings import Settings
from insar_concerto.stack.dates import has_dates
from insar_concerto.stack.geometry import is_ranging
from insar_concerto.stack.planning.layers import typical_wavenumbers
from insar_concerto.stack.screening import stated
from insar_concerto.stack.screening.findings import Culprit
from insar_concerto.stack.screening.leaving_out import keep_layers, with_all_layers
from insar_concerto.stack.screening.pairs import Pairs
from insar_concerto.stack.survey import Survey


@dataclass(frozen=True, eq=False)
class Screening:
    """What the checks found."""

    #: As it was given, and without the culprits.
    whole: Survey
    survey: Survey
    #: The numbers of the layers that remain.
    kept: Array
    culprits: tuple[Culprit, ...] = ()

    @property
    def set_aside(self) -> str:
        """A line for each date or pair that is left out, by these checks or before them."""
        earlier = str(self.whole.scene.stack.attrs.get("set_aside", "")).splitlines()
        return "\n".join(dict.fromkeys([*earlier, *map(str, self.culprits)]))

    def restore(self, result: xr.Dataset) -> xr.Dataset:
        """Give the result of ``survey`` the layers of the whole stack, and say what is left out."""
        if self.culprits:
            scene, _, sample = self.whole
            kz = TAU * typical_wavenumbers(scene, sample)[0]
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
    kept = np.arange(scene.layers)
    if not has_dates(scene) or is_ranging(scene.stack) or not len(sample):
        return Screening(survey, survey, kept)
    pairs = Pairs.of(scene, typical_wavenumbers(scene, sample)[0])
    culprits = stated.close_baselines(pairs).culprits
    if not culprits:
        return Screening(survey, survey, kept)
    kept = np.setdiff1d(kept, [layer for culprit in culprits for layer in culprit.layers])
    return Screening(survey, keep_layers(survey, kept), kept, tuple(culprits))
