"""A stack's check of itself: find the dates and pairs that contradict the rest.

Three kinds of evidence are weighed in turn, all on the sample that was read anyway: the stated
baselines and dates (`stated`), loops of phase (`closure`), and the residuals of short arcs against
their heights and velocities (`signs` and `residuals`). `verdict.screen` runs them, and
docs/checks.md describes them for users.
"""
