"""What the importers tell the user about a product: remarks, and warnings."""

from insar_concerto.errors import Note


def warning(text: str) -> str:
    """Return the text for the column of notes that gives a warning whenever the stack is opened."""
    return str(Note(text, is_warning=True))


REWRAPPED = "The product has only unwrapped phase, which is wrapped again."
FILTERED_PHASE = "The phase is filtered, which blurs walls and cliffs."
FLAT_EARTH = warning(
    "These interferograms may still hold the flat-earth phase, which would tilt the heights while "
    "fitting well. Flatten them in the processor if they do."
)
FLAT_EARTH_IN_IMAGES = warning(
    "The processor of these images usually leaves the phase of the flat earth and of the DEM in "
    "them. They are read as if both were out. If they are not, take them out in the processor."
)
ONE_GEOMETRY = warning(
    "The product has no raster of the look direction, so the geometry of mid-swath is used "
    "everywhere. Towards the edges of a wide swath, heights are scaled wrongly."
)
_CHECK_THE_SIGN = (
    "The wrong one mirrors the heights and fits as well: check that buildings or hills come out "
    "upright. If not, negate 'sign' in the table that 'import' writes, or use flip_sign "
    "(--flip-sign), which turns the velocity too."
)


def phase_scatter(filtered: bool) -> str:
    """Return the warning for a coherence that was derived from the phase alone."""
    return warning(
        f"The coherence measures the scatter of {'filtered' if filtered else 'the'} phase, not "
        "sample coherence, so the probabilities are too high. Raise min_probability, or give "
        "phase_noise in place of coherence."
    )


def inferred_sign(processor: str, sign: int) -> str:
    """Return the warning for a sign that follows from other facts than the processor's source."""
    return warning(
        f"The sign convention of {processor} is inferred to be {sign:+d}. {_CHECK_THE_SIGN}"
    )


def guessed_sign(processor: str, sign: int) -> str:
    """Return the warning for a sign that nothing in the product tells."""
    return warning(
        f"The sign convention of {processor} cannot be known from the product, so {sign:+d} is a "
        f"guess. {_CHECK_THE_SIGN}"
    )


def one_baseline(which: str) -> str:
    """Return the warning for one baseline that has to serve several of Sentinel-1's swaths."""
    # From the first swath to the third, one real pair's baseline went from 129 m to 115 m.
    return warning(
        f"The product states only {which} baseline, which is used in all its swaths. The baseline "
        "changes from swath to swath, so heights above the DEM may be scaled wrongly by a tenth. "
        "Process one swath at a time to avoid that."
    )
