"""Four experiments that other models of South Africa have published, run on hivjax's. Nothing is tuned to them.

The arguments are those of experiments/forecasts.py, whose posterior for South Africa is reused.
"""

import numpy as np

import hivjax
from experiments.forecasts import arguments, model_of, posterior_of

PLACE = "south-africa"
paths = arguments(__doc__)


def show(what, values, published, style=".1f"):
    middle, low, high = np.quantile(values, [0.5, 0.025, 0.975])
    print(f"{what}: {middle:{style}} ({low:{style}} to {high:{style}}); published {published}", flush=True)


def between(counts, first, last):
    return counts.sel(sex="both", time=last) - counts.sel(sex="both", time=first)


# Eaton et al. 2015: forecast the survey of 2012 from the earlier ones.
early = posterior_of(PLACE, **paths, fit_before=2010)
run = hivjax.simulate(
    model_of(PLACE, **paths), early, times=[2012.5], ages=(15, 49), quantities=["prevalence"]
)
show(
    "Prevalence in 2012, %",
    100 * run["prevalence"].sel(sex="both"),
    "survey 18.8 (17.5 to 20.3); 10 models below",
)

# Eaton et al. 2012: against no ART, from 2012 people start it a year after CD4 falls under 350, and 85% stay three
# years. Stage 3 is the model's nearest to that threshold, and comes later.
leaving = "".join(
    f'[[transitions]]\nfrom = "{old}"\nto = "{new}"\nrate = {-np.log(0.85) / 3}\n'
    for old, new in (("art_new", "stage3"), ("art_new_aids", "stage4"), ("art_stable", "stage3"))
)
model = model_of(PLACE, **paths, more=leaving, art=False)
sets = {name: early[name].values for name in model.space if name in early}
sets["art_transmission"] = (
    early["art_infectiousness"] * early["transmission"] * early["female_to_male_ratio"]
).values
treated = {"ART": {"from": 2012, "set": {"art_year": 2012, "art_rate": 1, "art_first_stage": 3}}}
run = hivjax.scenarios(model, sets, treated, until=2020, ages=(15, 49)).sel(case="ART")
show("Fall in incidence after 8 years, %", -run["incidence_percent_change"].sel(time=2020), "35 to 54")
years = run["on_art"].sel(sex="both").integrate("time")
show(
    "Years of ART for each infection averted", years / run["infections_averted"].sel(time=2020), "5.8 to 18.7"
)

# Jewell et al. 2020: half of those on ART stop for six months.
# Wu et al. 2024: lenacapavir for ten years, to the share of adults who are most at risk.
prep = "".join(
    f'[programmes.{level}]\nkind = "prep"\nwho = {{ level = "{level}", ages = [15, 49] }}\nefficacy = 0.96\n'
    for level in ("high", "mid", "low")
)
model, sets = model_of(PLACE, **paths, more=prep), posterior_of(PLACE, **paths)
names = ["high_eligible", "mid_eligible", "low_eligible"]
eligible = hivjax.simulate(model, sets, times=[2026], quantities=names)[names].mean().to_dataarray().values
cases = {
    "pause": {"from": 2020, "scale": {"art": [[2020, 1], [2020.125, 0.5], [2020.5, 0.5], [2020.625, 1]]}}
}
for share in (0.016, 0.04):
    high, mid, _ = np.clip((share * eligible.sum() - (eligible.cumsum() - eligible)) / eligible, 0, 1)
    cases[f"{share:.1%}"] = {"from": 2026, "coverage": {"high": high, "mid": mid}}
    print(f"{share:.1%} of uninfected adults is {high:.0%} of the high level and {mid:.1%} of the middle one")
run = hivjax.scenarios(model, sets, cases, until=2036)
deaths = between(run["cumulative_hiv_deaths"], 2020, 2021)
show(
    "HIV deaths that year, times",
    deaths.sel(case="pause") / deaths.sel(case="baseline"),
    "1.63 (1.39 to 1.87)",
    ".2f",
)
infections = between(run["cumulative_infections"], 2026, 2036)
for case in list(cases)[1:]:
    averted = 100 * (1 - infections.sel(case=case) / infections.sel(case="baseline"))
    show(f"Infections averted by lenacapavir for {case}, %", averted, "12.3 to 18")
