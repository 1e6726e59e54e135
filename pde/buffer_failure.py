"""Why no buffer holds, and what would change that."""

import math

from scipy.optimize import brentq
from scipy.special import j0, j1, jn_zeros, k0e, k1e

from ..population.errors import NoAnswerError
from ..spatial.area import Area
from .control import Pressure
from .reactions import LinearGrowth
from .straight_edge import straight_width

_OPENING = "No width can hold the pest out"


def no_width(
    core: Area | None, pressure: Pressure, best: tuple[float, float] | None = None
) -> NoAnswerError:
    """`best` is the width that came nearest, and ln of its density over the threshold."""
    growth, control = pressure.growth, pressure.control
    nearest = ""
    if best is not None and math.isfinite(best[1]):
        reached = pressure.threshold * math.exp(best[1])
        nearest = (
            f" The best width tried, {best[0]:,.0f} m, leaves {reached:.2g} of the ambient density."
        )
    if not isinstance(growth, LinearGrowth):
        return NoAnswerError(f"{_OPENING}: its growth outruns the control. Add mortality.{nearest}")
    surplus = float(growth.birth - growth.death)
    if math.isinf(straight_width(pressure)):
        return NoAnswerError(f"{_OPENING}: {_shortfall(pressure, growth)}{nearest}")
    if core is not None and not control.treat_core and surplus > 0:
        radius = critical_radius(pressure.diffusion, surplus, pressure.sparse_loss())
        return NoAnswerError(
            f"{_OPENING}: the untreated core ({core.size / 1e6:.3g} km²) is past the critical "
            f"patch size, so the few insects that arrive multiply. On even ground that size is a "
            f"disc of {radius:,.0f} m radius ({math.pi * radius**2 / 1e6:.3g} km²). Treat the core."
        )
    return NoAnswerError(
        f"{_OPENING}: in the best habitat its growth outruns the control. Add mortality, sterile "
        f"males or traps; --width with --solve-for says how much.{nearest}"
    )


def _shortfall(pressure: Pressure, growth: LinearGrowth) -> str:
    control = pressure.control
    death = growth.death + float(control.added_mortality(pressure.diffusion))
    enough = control.mortality - pressure.formula_loss()
    cause = (
        f"births ({growth.birth:g} a day) outrun or match deaths and control ({death:.4g} a day)"
    )
    if control.sterile_ratio:
        cause += f", even with sterile males at {control.sterile_ratio:g} to 1"
    if control.traps:
        cause += ", and the traps do not make up the difference"
    remedy = f"A --control-mortality above {enough:.4g} a day would give a width"
    if death > 0 and control.competitiveness > 0:
        ratio = max(growth.birth / death - 1, 0) / control.competitiveness
        remedy += f", and so would a --sterile-ratio above {ratio:.4g}" if growth.birth else ""
    return f"{cause}. {remedy}."


def critical_radius(diffusion: float, growth: float, loss: float) -> float:
    """The disc with net `growth` a day that just sustains the pest, amid ground with net `loss`."""
    inner, outer = math.sqrt(growth / diffusion), math.sqrt(loss / diffusion)

    def mismatch(radius: float) -> float:
        outside = outer * k1e(outer * radius) / k0e(outer * radius)
        return inner * j1(inner * radius) - outside * j0(inner * radius)

    largest = jn_zeros(0, 1)[0] / inner
    return float(brentq(mismatch, 1e-12 * largest, largest))
