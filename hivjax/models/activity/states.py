"""The model's states, and the flows between them.

Both `equations` and the fast kernel are built from these two tables. To add a compartment, add a row to
`STATES`, and rows to `FLOWS` for the ways in and out. Debut (inactive to susceptible) and infection (any active,
uninfected state to stage 1) are the only flows not listed. At seeding, a state that you add is empty.

Where ART follows a programme, the setting has more parameters, and the rows marked `needs_programme`.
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
        disability: The weight of a year in it, for DALYs. These are the Global Burden of Disease study's.
    """

    name: str
    meaning: str
    transmission: Callable[[Values], tuple[Any, Any]] | None = None
    excess_mortality: Callable[[Values], Any] = lambda p: 0.0
    desire: Callable[[Values], Any] = lambda p: 1.0
    susceptibility: Callable[[Values], Any] = lambda p: 1.0
    on_art: bool = False
    disability: float = 0.0
    needs_programme: bool = False


class Flow(NamedTuple):
    """γ, a yearly rate from one active state to another.

    Attributes:
        starts_art: The rate is 1 for the eligible and 0 for others, and multiplies the ART rate of the moment.
        steered: 1 for a start of ART and -1 for a stop, by which a programme keeps coverage on its path. The rate
            of a start is then a weight.
    """

    source: str
    target: str
    rate: Callable[[Values, Setting], Any]
    starts_art: bool = False
    steered: int = 0
    needs_programme: bool = False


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
    if "art_infectiousness" in p:
        to_men, to_women = _untreated(2)(p)
        return p["art_infectiousness"] * to_men, p["art_infectiousness"] * to_women
    return p["art_transmission"], 2 * p["art_transmission"]


def _eligible(stage: int) -> Callable[[Values, Setting], Any]:
    return lambda p, setting: 1.0 * (p["art_first_stage"] <= stage)


def _deaths(*names: str) -> Callable[[Values], Any]:
    """The sum of these rates, as far as the setting has them."""
    return lambda p: sum((p[name] for name in names if name in p), 0.0)


def _of_programme(source: str, target: str, parameter: str | None, steered: int = 0) -> Flow:
    return Flow(
        source, target, lambda p, _: p[parameter] if parameter else 1.0, steered=steered, needs_programme=True
    )


_EARLY, _AIDS = _deaths("hiv_mortality"), _deaths("aids_mortality")
_LATE = _deaths("hiv_mortality", "stage3_extra_mortality")

# fmt: off
STATES = (
    State(INACTIVE, "not yet sexually active", desire=lambda p: 0.0, susceptibility=lambda p: 0.0),
    State(SUSCEPTIBLE, "active and uninfected"),
    State("stage1", "stage 1", _untreated(1), _EARLY, disability=0.012),
    State("stage2", "stage 2", _untreated(2), _EARLY, disability=0.012),
    State("stage3", "stage 3", _untreated(3), _LATE, disability=0.274),
    State("stage4", "stage 4", _untreated(4), _AIDS, lambda p: p["aids_partner_ratio"], disability=0.582),
    State("art_new", "new on ART, from stages 1-3", _treated, _EARLY, on_art=True, disability=0.078),
    State("art_new_aids", "new on ART, from stage 4", _treated, _AIDS, on_art=True, disability=0.078),
    State("art_stable", "stable on ART", _treated, _deaths("art_mortality"), on_art=True, disability=0.078),
    State("art_stopped", "stopped ART", _untreated(2), _EARLY, disability=0.012, needs_programme=True),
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

    _of_programme("stage1", "art_new", "art_weight_stage1", steered=1),
    _of_programme("stage2", "art_new", "art_weight_stage2", steered=1),
    _of_programme("stage3", "art_new", "art_weight_stage3", steered=1),
    _of_programme("stage4", "art_new_aids", "art_weight_stage4", steered=1),
    _of_programme("art_stopped", "art_new", "art_weight_stopped", steered=1),
    _of_programme("art_new", "art_stopped", None, steered=-1),
    _of_programme("art_new_aids", "stage4", None, steered=-1),
    _of_programme("art_stable", "art_stopped", None, steered=-1),
    _of_programme("art_new", "art_stopped", "art_stop_rate"),
    _of_programme("art_new_aids", "stage4", "art_stop_rate"),
    _of_programme("art_stable", "art_stopped", "art_stop_rate"),
    _of_programme("art_stopped", "art_new", "art_return_rate"),
    _of_programme("art_stopped", "stage3", "stopped_progression"),
)
# fmt: on


class Compartments(NamedTuple):
    """The rows of the two tables that a setting has, and the names of all its states, the infected and the treated."""

    states: tuple[State, ...]
    flows: tuple[Flow, ...]
    names: tuple[str, ...]
    infected: tuple[str, ...]
    on_art: tuple[str, ...]


def compartments(setting: Setting) -> Compartments:
    states = tuple(state for state in STATES if setting.art or not state.needs_programme)
    return Compartments(
        states,
        tuple(flow for flow in FLOWS if setting.art or not flow.needs_programme),
        tuple(state.name for state in states),
        tuple(state.name for state in states if state.transmission),
        tuple(state.name for state in states if state.on_art),
    )


# Women belong to one of two pools, by the ages of their partners. Men seek partners in both.
POOLS = ("near_age", "cross_generational")
