"""Work out from a sample of a scene how the whole is to be solved.

`choice.choose` takes a `Survey` and the settings, and returns the plan of `height` or of `motion`,
or none for arcs. Both fit their model in `ranges`, tie it to a `reference`, and describe the result
as a `SampleFit`, on which `symptoms` and `power` work for any model.

A number here that names no source was set by hand. `benchmarks.choices` checks those together.
"""
