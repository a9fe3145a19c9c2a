"""Sizes past which input is refused at once. docs/limits.md states them to users."""

MAX_LAYERS = 4096
MAX_TABLE_BYTES = 16 * 2**20
#: Cycles in the height range. The search tries two candidates for each.
MAX_CYCLES = 5_000_000
