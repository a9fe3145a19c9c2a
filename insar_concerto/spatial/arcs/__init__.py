"""Solve the differences between nearby pixels, which the atmosphere hardly touches.

`solve` finds the heights of one tile: it chooses one of its `views`, grows a `skeleton`, finds the
`screens` and solves the `pixels`. `history` then follows the ground from date to date. `stitching`
joins the tiles, and `leak` and `dem` deal with what the screens leave in them.

Three words are ours. The *leak* is the part of the screens that looks like height or velocity. A
*witness* is a field of residuals that is as large as the leak. A *doubt* is the odds of a wrong
step.
"""
