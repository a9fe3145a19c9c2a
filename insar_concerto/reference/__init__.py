"""Wei and Qi's concerto and its rivals in plain NumPy, written to be read.

Every method is called as ``method(phase, wavelength, max_range=None)``:

phase
    Wrapped radians, 2π·distance / wavelength, with the layers along the first axis.
wavelength
    Metres, one for each layer, in any order.
max_range
    The distances lie within ± half of this. By default, the widest that the method resolves.

It returns the distances in metres, NaN where any phase is. For real work use
`insar_concerto.unwrap`, which is far faster and says which results to trust.
"""

from insar_concerto.reference.beats import (
    beat_wavelength,
    concerto,
    concerto_stages,
    excess_fractions,
)
from insar_concerto.reference.remainders import dual_frequency_crt, robust_crt

__all__ = [
    "beat_wavelength",
    "concerto",
    "concerto_stages",
    "dual_frequency_crt",
    "excess_fractions",
    "robust_crt",
]
