"""The scenarios of Shafer et al. 2014 (its Table 1), their published results (Table 2), and how to show ours."""

from collections.abc import Mapping

from hivjax.core.errors import option
from hivjax.core.parameters import Interval
from hivjax.models.activity.model import ActivityModel
from hivjax.models.cases import Case, Presentation, Published

SETTING, COHORT = "shafer-2014", "masaka"

# For each scenario, transmission on ART from woman to man, and the earliest stage of enrolment.
TABLE_1 = {1: (0.005, 3), 2: (0.02, 3), 3: (0.005, 1), 4: (0.02, 1), 5: (0.005, 2), 6: (0.02, 2)}
# Scenarios 1-4 vary the rate of starting ART. Scenarios 5 and 6 hold it, and vary the rise in partners.
ART_RATES = (0.0, 0.25, 0.5, 0.75, 1.0)
PARTNER_INCREASES = (0.0, 0.125, 0.25, 0.5)
BEHAVIOUR_SCENARIOS, BEHAVIOUR_ART_RATE = (5, 6), 0.9

TABLE_2_YEARS = (2015.0, 2025.0)
# The percent change in prevalence in each of those years: the mean, SD, lowest and highest of the 11 sets.
TABLE_2 = {
    "1:0.25": ((7.4, 4.9, -0.4, 13.0), (14.6, 6.3, 4.5, 21.4)),
    "1:1": ((15.4, 11.5, -3.7, 28.6), (28.4, 15.4, 1.6, 45.0)),
    "2:0.25": ((13.0, 5.5, 2.5, 17.8), (23.5, 6.9, 10.4, 31.5)),
    "2:1": ((28.5, 12.7, 3.3, 39.7), (49.0, 16.3, 15.5, 66.2)),
    "3:0.25": ((8.5, 15.4, -19.0, 23.3), (24.7, 24.5, -21.5, 49.2)),
    "3:1": ((0.8, 21.2, -33.6, 24.5), (9.8, 33.6, -46.8, 47.5)),
    "4:0.25": ((38.4, 21.6, -4.5, 61.0), (70.1, 30.1, 6.2, 102.0)),
    "4:1": ((59.7, 37.9, -12.9, 102.2), (97.3, 52.7, -10.6, 153.9)),
    "5:0.125": ((8.0, 1.7, 6.0, 10.9), (10.1, 3.6, 5.5, 16.2)),
    "5:0.5": ((33.5, 13.1, 19.9, 65.6), (42.1, 25.9, 18.6, 110.0)),
    "6:0.125": ((6.4, 2.8, 3.1, 12.0), (7.6, 4.7, 2.9, 18.7)),
    "6:0.5": ((28.8, 17.4, 11.6, 71.1), (33.0, 26.1, 10.8, 101.2)),
}

PER_ACT = (
    "This setting counts transmission per act, so Table 1's probabilities per partnership do not apply. "
    "Scenarios 1, 3 and 5 use each set's own art_transmission, and 2, 4 and 6 four times that."
)
MEASURED_INCIDENCE = (
    "The cohort itself measured about 5 per 1,000 (7.5 in 1990, 4.1 in 1998 and 5.0 in 2004, in Shafer et al. 2008; "
    "other reports on it differ somewhat)."
)
CAVEAT = (
    "The paper's results need people to move between activity levels, at rates that it does not print. The ranges "
    f"of those rates in the {SETTING} setting were inferred from this table, so agreement is no independent test."
)


def cases(per_act: bool) -> list[Case]:
    """The 28 cases of Table 1, labelled by their scenario and their ART rate or rise in partners, as "1:0.25"."""
    found = []
    for number, (transmission, stage) in TABLE_1.items():
        values: dict[str, float] = {"art_first_stage": stage, "art_partner_increase": 0.0}
        factors = {}
        if per_act:
            factors["art_transmission"] = transmission / TABLE_1[1][0]
            on_art = f"{factors['art_transmission']:g} × art_transmission an act"
        else:
            values["art_transmission"] = transmission
            on_art = f"{100 * transmission:g}% woman to man"
        varied, rate = "art_rate", ""
        if number in BEHAVIOUR_SCENARIOS:
            values["art_rate"] = BEHAVIOUR_ART_RATE
            varied, rate = "art_partner_increase", f" at {BEHAVIOUR_ART_RATE}/year"
        description = f"ART from stage {stage}{rate}; transmission on ART {on_art}"
        found += [
            Case(f"{number}:{level:g}", number, f"{number}:0", description, values | {varied: level}, factors)
            for level in (ART_RATES if varied == "art_rate" else PARTNER_INCREASES)
        ]
    return found


def _variant(case: Case) -> str:
    rate, increase = case.values["art_rate"], case.values["art_partner_increase"]
    if case.scenario in BEHAVIOUR_SCENARIOS:
        return f"partners +{100 * increase:g}%" if increase else "partners unchanged"
    return f"ART rate {rate:g}/year" if rate else "no ART"


def presentation() -> Presentation:
    """Our results laid out as the paper's are."""
    every = cases(per_act=False)
    like = {
        "scenario_prevalence": "Figure 2",
        "prevalence_by_sex": "Figure 3",
        "scenario_incidence": "Figure 4",
        "prevalence_table": "Table 2",
    }
    changes = {
        (label, year): x for label, own in TABLE_2.items() for year, x in zip(TABLE_2_YEARS, own, strict=True)
    }
    return Presentation(
        against="against no ART (scenarios 1-4) or the same ART with partners unchanged (5-6)",
        names={
            x.label: f"Scenario {x.scenario}, {_variant(x)}" if x.values["art_rate"] else "No ART"
            for x in every
        },
        tabled=list(TABLE_2),
        findings=[
            ("1:1", "Projected to {year}, ART from stage 3 {effect}."),
            ("1:1", "That is scenario 1 at an ART rate of 1/year, against no ART. {counts}"),
            ("3:1", "Started from stage 1 at that rate (scenario 3), ART {effect}."),
            ("5:0.125", "With ART from stage 2 (scenario 5), a rise of 12.5% in partners {effect}."),
        ],
        listing="The scenarios of Table 1 in Shafer et al. 2014",
        variants={case.label: _variant(case) for case in every},
        featured={
            "scenario_incidence": ["1:0", *(case.label for case in every if case.scenario == 5)],
            # No ART, late ART, and the scenario for which the paper gives its attribution.
            "attribution": ["1:0", "1:1", "5:0"],
        },
        counterparts={name: f"The counterpart of {its} in Shafer et al. 2014." for name, its in like.items()},
        published=Published("Table 2 of Shafer et al. 2014", COHORT, "15-54", changes, CAVEAT),
    )


def advice(model: ActivityModel, data: str, bounds: Mapping[str, Interval]) -> str:
    """A line for someone who fits the paper's cohort with nobody moving between activity levels."""
    structure = model.structure(bounds, model.times[0])
    if data != COHORT or structure.moves or structure.turnover or model.setting.migration is not None:
        return ""
    return (
        "Nobody moves between activity levels here, so this is not the setting of Shafer et al. 2014; "
        f"{option('config', SETTING)} is."
    )
