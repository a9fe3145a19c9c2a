"""Why a model does not do for a scene, and why arcs may not. `advice` has the words for each."""

from enum import Enum, auto


class Cause(Enum):
    """What a sample holds against solving each pixel on its own with some model."""

    # The model lacks something that arcs allow for.
    NO_FIT = auto()
    CONSTANTS = auto()
    SCREENS = auto()
    DIFFERENCES_FIT = auto()
    MOTION = auto()
    UNEVEN = auto()
    NOISIER = auto()
    # The model fits, but that proves too little.
    FEW_IMAGES = auto()
    AMBIGUOUS = auto()
    SPARSE = auto()
    # The settings rule the model out.
    REFUSED = auto()
    LEVELLING = auto()
    # The input is at fault, whatever the mode.
    RANGE = auto()
    ORDER = auto()
    LAYER = auto()


class Obstacle(Enum):
    """Why arcs are not taken, although pixels on their own do not do."""

    NOT_ASKED = auto()
    LAYOUT = auto()
    TOO_SMALL = auto()
    LEVEL = auto()
