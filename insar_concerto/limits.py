"""Sizes past which input is refused at once. docs/scale.md states them to users."""

MAX_LAYERS = 4096
MAX_TABLE_BYTES = 16 * 2**20
#: Cycles in the height range. The search tries two candidates for each.
MAX_CYCLES = 5_000_000
#: Cells of a geocoded map, in all and for each pixel of a raster.
MAX_MAP_CELLS, MAX_CELLS_A_PIXEL = 2**33, 400
