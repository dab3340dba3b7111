"""The model's states, and the flows between them.

Both `equations` and the fast kernel are built from these two tables. To add a compartment, add a row to
`STATES`, and rows to `FLOWS` for the ways in and out. Debut (inactive to susceptible) and infection (any active,
uninfected state to stage 1) are the only flows not listed. At seeding, a state that you add is empty.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from hivjax.models.activity.setting import Setting

# The formulas below take parameters by name. Each is a number, or an array with one value for each set.
Values = Mapping[str, Any]

INACTIVE, SUSCEPTIBLE, NEWLY_INFECTED = "inactive", "susceptible", "stage1"


class State(NamedTuple):
    """One compartment, in every sex, age and activity group.

    Attributes:
        transmission: φ, the probabilities of infecting a man and of infecting a woman. None if uninfected.
        excess_mortality: μ_s, deaths a year on top of the background.
        desire: A factor on desired partners.
        susceptibility: For the active and uninfected, a factor on the force of infection.
    """

    name: str
    meaning: str
    transmission: Callable[[Values], tuple[Any, Any]] | None = None
    excess_mortality: Callable[[Values], Any] = lambda p: 0.0
    desire: Callable[[Values], Any] = lambda p: 1.0
    susceptibility: Callable[[Values], Any] = lambda p: 1.0
    on_art: bool = False


class Flow(NamedTuple):
    """γ, a yearly rate from one active state to another.

    Attributes:
        starts_art: The rate is 1 for the eligible and 0 for others, and multiplies the ART rate of the moment.
    """

    source: str
    target: str
    rate: Callable[[Values, Setting], Any]
    starts_art: bool = False


def _untreated(stage: int) -> Callable[[Values], tuple[Any, Any]]:
    """Transmission in an HIV stage. The three ratios keep the paper's order, stage 1 > 4 > 3 > 2."""

    def probabilities(p: Values) -> tuple[Any, Any]:
        first = p["stage1_multiplier"]
        third = first * p["stage3_ratio"]
        fourth = third + p["stage4_position"] * (first - third)
        to_women = p["transmission"] * (first, 1, third, fourth)[stage - 1]
        return p["female_to_male_ratio"] * to_women, to_women

    return probabilities


def _treated(p: Values) -> tuple[Any, Any]:
    return p["art_transmission"], 2 * p["art_transmission"]


def _eligible(stage: int) -> Callable[[Values, Setting], Any]:
    return lambda p, setting: 1.0 * (p["art_first_stage"] <= stage)


STATES = (
    State(INACTIVE, "not yet sexually active", desire=lambda p: 0.0, susceptibility=lambda p: 0.0),
    State(SUSCEPTIBLE, "active and uninfected"),
    State("stage1", "stage 1", _untreated(1), lambda p: p["hiv_mortality"]),
    State("stage2", "stage 2", _untreated(2), lambda p: p["hiv_mortality"]),
    State("stage3", "stage 3", _untreated(3), lambda p: p["hiv_mortality"]),
    State(
        "stage4", "stage 4", _untreated(4), lambda p: p["aids_mortality"], lambda p: p["aids_partner_ratio"]
    ),
    State("art_new", "new on ART, from stages 1-3", _treated, lambda p: p["hiv_mortality"], on_art=True),
    State("art_new_aids", "new on ART, from stage 4", _treated, lambda p: p["aids_mortality"], on_art=True),
    State("art_stable", "stable on ART", _treated, on_art=True),
)

FLOWS = (
    Flow("stage1", "stage2", lambda p, setting: 1 / setting.stage_years[0]),
    Flow("stage2", "stage3", lambda p, setting: 1 / setting.stage_years[1]),
    Flow("stage3", "stage4", lambda p, setting: 1 / setting.stage_years[2]),
    Flow("stage1", "art_new", _eligible(1), starts_art=True),
    Flow("stage2", "art_new", _eligible(2), starts_art=True),
    Flow("stage3", "art_new", _eligible(3), starts_art=True),
    Flow("stage4", "art_new_aids", _eligible(4), starts_art=True),
    Flow("art_new", "art_stable", lambda p, setting: setting.art_settling_rate),
    Flow("art_new_aids", "art_stable", lambda p, setting: setting.art_settling_rate),
)

NAMES = tuple(state.name for state in STATES)
INFECTED = tuple(state.name for state in STATES if state.transmission)
ON_ART = tuple(state.name for state in STATES if state.on_art)

# Women belong to one of two pools, by the ages of their partners. Men seek partners in both.
POOLS = ("near_age", "cross_generational")
