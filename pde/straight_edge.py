"""The buffer along a straight edge on even ground, where one dimension is exact."""

import math

import numpy as np
from scipy.integrate import solve_ivp

from ..spatial.grid import Floats
from .control import Pressure


def straight_profile(pressure: Pressure) -> tuple[Floats, Floats] | None:
    """Metres in from the edge and the density there, down to the threshold; None if it never is.

    Any wind blows straight in. With s = ln F and the decay rate p = -ds/dx, the steady state obeys
    `D (p dp/ds + p²) + v p + g/F = 0`, which is integrated outward from deep inside.
    """
    diffusion, speed = pressure.diffusion, math.hypot(*pressure.wind)
    reaction = pressure.reaction(diffusion)

    def loss(s: float) -> float:
        return -float(reaction(np.exp(np.array(s))) / math.exp(s))

    target = math.log(pressure.threshold)
    deep = target - 20
    if not loss(deep) > 1e-12:
        return None
    decay = 2 * loss(deep) / (math.sqrt(speed**2 + 4 * diffusion * loss(deep)) + speed)

    # In units of the deep decay rate, the state is p² and the distance covered.
    def change(s: float, state: Floats) -> list[float]:
        p = math.sqrt(max(state[0], 1e-14))
        pull = loss(s) / decay**2 - speed * p / decay
        return [2 * (pull / diffusion - state[0]), 1 / p]

    def levels_off(s: float, state: Floats) -> float:
        return state[0] - 1e-10

    levels_off.terminal = True  # type: ignore[attr-defined]
    logs = np.linspace(target, 0, 200)
    solution = solve_ivp(
        change, (deep, 0), [1, 0], "LSODA", logs, events=levels_off, rtol=1e-10, atol=1e-13
    )
    if solution.status != 0:
        return None
    return (solution.y[1, -1] - solution.y[1, ::-1]) / decay, np.exp(logs[::-1])


def straight_width(pressure: Pressure) -> float:
    """Infinite where no width suffices."""
    profile = straight_profile(pressure)
    return math.inf if profile is None else float(profile[0][-1])


def formula_width(pressure: Pressure) -> float | None:
    """`-ln(threshold) / sqrt(k/D)` (FAO/IAEA 2016, eq. 80); None without a net loss."""
    loss = pressure.formula_loss()
    if loss <= 1e-12:
        return None
    return -math.log(pressure.threshold) * math.sqrt(pressure.diffusion / loss)
