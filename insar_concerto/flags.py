"""The bits of the ``flags`` output."""

NO_DATA = 1
LAYERS_MISSING = 2
AMBIGUOUS = 4
POOR_FIT = 8
LOW_COHERENCE = 16
SEARCHED = 32
DEM_VOID = 64
DISCONNECTED = 128

MEANINGS = {
    "no_data": NO_DATA,
    "layers_missing": LAYERS_MISSING,
    "ambiguous": AMBIGUOUS,
    "poor_fit": POOR_FIT,
    "low_coherence": LOW_COHERENCE,
    "searched": SEARCHED,
    "dem_void": DEM_VOID,
    "disconnected": DISCONNECTED,
}

#: A pixel is reliable when it has none of these.
UNRELIABLE = NO_DATA | AMBIGUOUS | POOR_FIT | DEM_VOID | DISCONNECTED
