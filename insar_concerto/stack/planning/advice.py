"""All that the planner says to the user: each cause in words, and the option that deals with it."""

from insar_concerto.estimate.noise.fit import SampleFit
from insar_concerto.estimate.plan import Plan
from insar_concerto.model.terms import Term
from insar_concerto.stack.planning.causes import Cause, Obstacle
from insar_concerto.stack.planning.diagnosis import Suspicion
from insar_concerto.stack.scene import Scene

#: Noise this many times what was stated or implied is worth a word.
UNDERSTATED = 1.2
NOT_SAMPLED = "the noise is stated, and nothing was sampled"
HEIGHT_FITS = "a height for each pixel explains the phases"
MOTION_FITS = "a height and a velocity for each pixel explain the phases"
_CLAUSES = {
    Cause.NO_FIT: "no pixel's phases can be explained on their own",
    Cause.CONSTANTS: "each layer has an unknown constant phase",
    Cause.SCREENS: "nearby pixels share atmosphere, ramps or motion",
    Cause.DIFFERENCES_FIT: "the layers hold atmosphere or unknown constant phases, which cancel "
    "between adjacent pixels",
    Cause.MOTION: "the ground moves",
    Cause.UNEVEN: "part of the scene moves unsteadily, or has no signal on some dates",
    Cause.NOISIER: "the residuals exceed the noise, and the images are too few to show why",
    Cause.FEW_IMAGES: "the images are too few to rule out atmosphere or motion",
    Cause.AMBIGUOUS: "most pixels on their own fit several heights equally well",
    Cause.SPARSE: "the signal lies in scattered pixels",
    Cause.REFUSED: "pixels cannot be solved on their own with these settings",
    Cause.LEVELLING: "the moving ground is to be levelled to the DEM",
    Obstacle.NOT_ASKED: "pixels were to be solved on their own",
    Obstacle.LAYOUT: "arcs need one image or points, and no common_offset",
    Obstacle.TOO_SMALL: "the scene is too small for arcs",
    Obstacle.LEVEL: "absolute heights are wanted, for which arcs need a reference or a DEM",
}
_ARCS = "spatial='arcs' (--spatial arcs)"
_RANGES = "the ranges (--height-range, --velocity-range)"
_REMEDIES = {
    Cause.NO_FIT: f"Check the baselines, the dates and {_RANGES}. Constants need a reference "
    f"(--reference), and atmosphere needs {_ARCS}.",
    Cause.CONSTANTS: "Give a reference pixel of known height (--reference ROW COL HEIGHT), or use "
    f"{_ARCS}.",
    Cause.DIFFERENCES_FIT: f"Atmosphere needs {_ARCS}, and constants a reference (--reference). "
    f"Otherwise widen {_RANGES}.",
    Cause.MOTION: "Use motion='linear' (--motion linear).",
    Cause.FEW_IMAGES: f"No pixel is reliable. Add images, narrow {_RANGES}, or use {_ARCS}.",
    Cause.AMBIGUOUS: f"Narrow {_RANGES}, or use spatial='neighbours' (--spatial neighbours).",
}


def clause(cause: Cause, obstacle: Obstacle | None = None) -> str:
    """Return a cause as a clause, after any obstacle that keeps arcs from dealing with it."""
    said = _CLAUSES[cause]
    return said if obstacle is None else f"{_CLAUSES[obstacle]}, although {said}"


def on_cause(cause: Cause) -> str:
    """Return a cause and its remedy as sentences."""
    said = _CLAUSES[cause]
    return f"{said[0].upper()}{said[1:]}. {_REMEDIES.get(cause, f'Use {_ARCS}.')}"


def on_alias(term: Term) -> str:
    """Say what follows where a default range has grown to all that the dates can tell."""
    return (
        f"At these dates the phases repeat after {term.alias:.3g} {term.unit}, so a {term.name} of "
        f"more than half of that comes out wrong. Move {term.name}_range, or use {_ARCS}."
    )


def on_fault(suspicion: Suspicion, plan: Plan, scene: Scene, fit: SampleFit) -> str:
    """Name the cause that the diagnosis found, and its remedy."""
    detail = suspicion.detail
    if suspicion.cause is Cause.RANGE:
        low, high = plan.height_range
        slack = 0.15 * plan.width
        if -high - slack < detail[0] and detail[1] < slack - low and abs(plan.centre) > 2 * slack:
            return (
                f"The phases fit heights from about {detail[0]:.0f} to {detail[1]:.0f} m, the "
                "mirror image of the range, so the sign convention is probably the opposite one. "
                "Use flip_sign (--flip-sign), or else change height_range (--height-range)."
            )
        return (
            f"The height range is too narrow or misplaced: a sample fits heights from about "
            f"{detail[0]:.0f} to {detail[1]:.0f} m. Widen height_range (--height-range)."
        )
    if suspicion.cause is Cause.ORDER:
        change = (
            "all reversed"
            if detail == "reversed"
            else f"of layers {scene.number_of(detail[0])} and {scene.number_of(detail[1])} swapped"
        )
        return (
            f"The baselines seem to be in the wrong order: the phases fit with them {change}. "
            "Check that each row of the table gives its own file's baseline."
        )
    if suspicion.cause is Cause.LAYER:
        remedy = "Check its file, baseline and sign, or leave it out."
        return f"{on_bad_layer(detail, fit, scene)} {remedy}"
    if suspicion.cause is not Cause.CONSTANTS:
        assert suspicion.cause is not None
        return on_cause(suspicion.cause)
    from_dem = ", or take them from the DEM with reference='dem' (--reference-dem)"
    return (
        "Each layer seems to have an unknown constant phase. Give a reference pixel of known "
        f"height (--reference ROW COL HEIGHT){from_dem if 'dem' in scene.fields else ''}."
    )


def on_bad_layer(layer: int, fit: SampleFit, scene: Scene) -> str:
    """Name a layer that does not fit, beside the residuals of all."""
    known = {scene.number_of(i): f"{value:.2f}" for i, value in enumerate(fit.layer_residuals())}
    residuals = ", ".join([known.get(n, "set aside") for n in range(1, max(known) + 1)][:40])
    return (
        f"Layer {scene.number_of(layer)} does not fit the others "
        f"(residual of each layer: {residuals} rad)."
    )


def on_useless_layer(layer: int, fit: SampleFit, scene: Scene) -> str:
    """Name a layer whose estimated noise is such that it tells nothing."""
    return on_bad_layer(layer, fit, scene) + " It was given almost no weight."


def on_few_reliable(fit: SampleFit, plan: Plan, scene: Scene) -> str:
    """Say why most pixels are not reliable, where no fault was found."""
    if not fit.significant:
        return (
            "The phases fit no heights better than noise would. Check the order, signs and units "
            "of the baselines, and height_range (--height-range). Unknown constants need a "
            "reference pixel (--reference), and atmosphere needs spatial='arcs' (--spatial arcs)."
        )
    if fit.share < 0.5:
        return (
            f"Only about {fit.share:.0%} of the scene holds signal. The rest fits no height in "
            "the range (--height-range), as over water or forest."
        )
    if plan.noise.from_coherence and fit.scale > UNDERSTATED:
        return (
            f"The noise is about {fit.scale:.1f} times what coherence and looks imply. Give the "
            "number of independent looks (--looks), which is less than the pixels averaged."
        )
    measured = fit.scale * plan.noise.phase_std.mean()
    if scene.phase_noise is not None and measured > UNDERSTATED * scene.phase_noise.mean():
        return (
            f"The noise is about {measured:.2f} rad, more than was stated. Raise "
            "phase_noise (--phase-noise), or leave it out to have it estimated."
        )
    return (
        "The phases fit, but at this noise other heights in the range fit nearly as well. Narrow "
        "height_range (--height-range), solve around a DEM (--dem), or use spatial='neighbours' "
        "(--spatial neighbours)."
    )
