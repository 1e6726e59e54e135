"""How well sterile insects survive, from how many of them are recaptured."""

import math
from dataclasses import dataclass, replace

from scipy.optimize import brentq
from scipy.special import gammaincinv

from ..population.errors import InputError, NoAnswerError, require_non_negative
from .diffusion_catches import DiffusionModel
from .meats import MeatsModel
from .releases import Releases
from .traps import TrapNetwork


@dataclass(frozen=True)
class SterileQuality:
    """Daily survival of sterile insects relative to fertile ones, from their recapture.

    `relative_recapture` is the catch over that expected of fertile insects. `interval` (95%)
    holds counting error alone. With no recapture it has an upper end, and the estimates are None.
    """

    sterile_survival: float | None
    interval: tuple[float, float]
    relative_recapture: float
    quick_estimate: float | None


def estimate_sterile_quality(
    model: MeatsModel | DiffusionModel,
    traps: TrapNetwork,
    releases: Releases,
    recaptured: float,
    *,
    days: float = math.inf,
) -> SterileQuality:
    """The `sterile_survival` at which a model of fertile insects expects the catch that was made.

    `quick_estimate` is Meats's `1 + log10(relative recapture) / (2.3 + 0.5 D)`, for his model.

    >>> traps, flies = TrapNetwork([(0, 0)]), Releases((0, 0), 1e6)
    >>> round(estimate_sterile_quality(MeatsModel(), traps, flies, 6152).sterile_survival, 4)
    0.93
    """
    require_non_negative(recaptured=recaptured)
    if recaptured > releases.total:
        raise InputError(f"{recaptured:,.0f} were recaptured of {releases.total:,.0f} released.")

    def expected(survival: float) -> float:
        sterile: MeatsModel | DiffusionModel
        if isinstance(model, MeatsModel):
            sterile = replace(model, sterile_survival=survival)
        else:
            sterile = replace(model, death=model.death - math.log(survival))
        return sterile.predict(traps, releases, days).total_catch

    fertile, least = expected(1.0), 1e-9
    if fertile <= 0:
        raise NoAnswerError("No insect could have been caught so soon. Give more --days.")
    low = gammaincinv(recaptured, 0.025) if recaptured else 0.0
    if low > fertile:
        raise NoAnswerError(
            f"{recaptured:,.0f} were recaptured, but even fertile insects would give "
            f"{fertile:,.1f}. The model's other parameters do not suit this trial: check "
            "--maturation-days, and those of the traps."
        )

    def survival_at(count: float) -> float:
        if not expected(least) < count < fertile:
            return float(count >= fertile)
        return brentq(lambda survival: expected(survival) - count, least, 1.0, xtol=1e-7)

    interval = survival_at(low), survival_at(gammaincinv(recaptured + 1, 0.975))
    if not recaptured:
        return SterileQuality(None, interval, 0.0, None)
    quick = None
    if isinstance(model, MeatsModel):
        quick = 1 + math.log10(recaptured / fertile) / (2.3 + 0.5 * model.maturation_days)
        quick = min(max(quick, 0.0), 1.0)
    return SterileQuality(survival_at(recaptured), interval, recaptured / fertile, quick)
