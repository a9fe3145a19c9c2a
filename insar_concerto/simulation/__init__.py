"""Simulated stacks with known heights and velocities."""

TERRAINS = ("mountains", "city", "downtown")
#: An event's place here seeds its random numbers, so new ones go at the end.
EVENTS = (
    "heat", "tunnel", "slides", "earthquake", "seasons", "snow", "building-sites", "pit", "heap",
    "weak-scatterers",
)  # fmt: skip
SINGLE_REFERENCE = "single-reference"
