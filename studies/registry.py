"""Every study by its command's name. A study's module loads only when it is asked for."""

import importlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from .calc_commands import CALC_COMMANDS

if TYPE_CHECKING:
    from .inputs import StudyInput
    from .result import Result

GROUPS = {
    "traps": "Show, judge and place trap networks.",
    "dispersal": "Predict trap catches and fit field trials.",
    "release": "Rates and spacing of sterile releases.",
    "mating": "Mate-finding and Allee thresholds.",
    "simulate": "Individual insects or whole programmes through time.",
    "calc": "Field estimators and small calculations.",
}

# name: ("module:function", one line of help). The function's one argument is its input model.
COMMANDS = {
    "buffer": ("buffer:run", "How wide the buffer round a core must be."),
    "traps show": ("traps_show:run", "What a trap file holds, and where on Earth it lies."),
    "traps detect": ("traps_detect:run", "What a trap layout detects, and its blind spots."),
    "traps place": ("traps_place:run", "Where traps should go."),
    "traps pest-free": ("traps_pest_free:run", "How many zero-catch days show an area is free."),
    "dispersal predict": ("dispersal_predict:run", "Each trap's expected catch from releases."),
    "dispersal fit": ("dispersal_fit:run", "Diffusion and survival from recapture records."),
    "release spacing": ("release_spacing:run", "How far apart release points or lines can be."),
    "release rate": ("release_rate:run", "How many sterile insects bring a population down."),
    "mating threshold": ("mating_threshold:run", "The population under which mating fails."),
    "simulate agents": ("simulate_agents:run", "Walk individual insects over a site."),
    "simulate programme": ("simulate_programme:run", "A control calendar on a real landscape."),
    "sweep": ("sweep:run", "Any study over a grid or distributions of its parameters."),
    **{f"calc {name}": entry for name, entry in CALC_COMMANDS.items()},
}


@dataclass(frozen=True)
class Study:
    name: str
    model: type["StudyInput"]
    function: Callable[[Any], "Result"]


def load_study(name: str) -> Study:
    """The study of a command such as "traps detect"; "traps-detect" and "traps.detect" work too."""
    from ..population.errors import InputError

    known = {_letters(command): command for command in COMMANDS}
    if _letters(name) not in known:
        raise InputError(f"There is no study {name!r}. The studies are: {', '.join(COMMANDS)}.")
    name = known[_letters(name)]
    module, _, attribute = COMMANDS[name][0].partition(":")
    function = getattr(importlib.import_module(f".{module}", __package__), attribute)
    return Study(name, function.__annotations__["inputs"], function)


def _letters(name: str) -> str:
    return "".join(filter(str.isalnum, str(name).lower()))
