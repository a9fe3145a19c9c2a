"""Say in words why a scene fits badly, and which option deals with it."""

from insar_concerto.estimate.noise.fit import SampleFit
from insar_concerto.estimate.plan import Plan
from insar_concerto.stack.planning.diagnosis import Suspicion
from insar_concerto.stack.scene import Scene

#: Noise this many times what was stated or implied is worth a word.
_UNDERSTATED = 1.25


def on_fault(suspicion: Suspicion, plan: Plan, scene: Scene, fit: SampleFit) -> str:
    """Name the cause that the diagnosis found, and its remedy."""
    detail = suspicion.detail
    if suspicion.cause == "range":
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
    if suspicion.cause == "order":
        change = (
            "all reversed"
            if detail == "reversed"
            else f"of layers {detail[0] + 1} and {detail[1] + 1} swapped"
        )
        return (
            f"The baselines seem to be in the wrong order: the phases fit with them {change}. "
            "Check that each row of the table gives its own file's baseline."
        )
    if suspicion.cause == "layer":
        return on_bad_layer(detail, fit) + " Check its file, baseline and sign, or leave it out."
    if suspicion.cause == "atmosphere":
        return (
            "Differences between adjacent pixels fit better than the pixels do: the layers hold "
            "atmosphere, ramps or motion. Use spatial='arcs' (--spatial arcs)."
        )
    if suspicion.cause == "motion":
        return (
            "The residuals grow with the time between the images: the ground moves. Use "
            "motion='linear' (--motion linear)."
        )
    from_dem = ", or take them from the DEM with reference='dem' (--reference-dem)"
    return (
        "Each layer seems to have an unknown constant phase. Give a reference pixel of known "
        f"height (--reference ROW COL HEIGHT){from_dem if 'dem' in scene.fields else ''}."
    )


def on_bad_layer(layer: int, fit: SampleFit) -> str:
    """Name a layer that does not fit, beside the residuals of all."""
    residuals = ", ".join(f"{value:.2f}" for value in fit.layer_residuals()[:40])
    return f"Layer {layer + 1} does not fit the others (residual of each layer: {residuals} rad)."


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
    if plan.noise.from_coherence and fit.scale > _UNDERSTATED:
        return (
            f"The noise is about {fit.scale:.1f} times what coherence and looks imply. Give the "
            "number of independent looks (--looks), which is less than the pixels averaged."
        )
    measured = fit.scale * plan.noise.phase_std.mean()
    if scene.phase_noise is not None and measured > _UNDERSTATED * scene.phase_noise.mean():
        return (
            f"The noise is about {measured:.2f} rad, more than was stated. Raise "
            "phase_noise (--phase-noise), or leave it out to have it estimated."
        )
    return (
        "The phases fit, but at this noise other heights in the range fit nearly as well. Narrow "
        "height_range (--height-range), solve around a DEM (--dem), or use spatial='neighbours' "
        "(--spatial neighbours)."
    )
