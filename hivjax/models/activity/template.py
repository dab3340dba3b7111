"""The activity model's part of the commented config file that `hivjax init` writes."""

from hivjax.config.toml import as_number
from hivjax.models.activity.setting import LIFE_EXPECTANCY, Setting
from hivjax.models.activity.states import compartments
from hivjax.models.activity.varying import as_toml

EXAMPLE = """\
# Your own scenarios, which `hivjax scenarios` and `hivjax study` then run in place of the paper's.
# A list of [year, value] is joined by straight lines and held after its last year.
#
# [scenarios."late start"]
# art_rate = 0.25                           # starts a year in each eligible stage, from art_year
#
# [scenarios."test and treat"]
# art_rate = [[2004, 0.1], [2014, 0.9]]     # or by sex: { male = [...], female = [...] }
# partner_factor = [[2010, 1], [2015, 1.2]] # on everyone's desired partners
# set = { art_first_stage = 1 }             # any other parameters
#
# [scenarios."riskier"]
# from = 2015                               # the sets' own history until then
# set = { transmission = 0.07 }             # also coverage = { NAME = ... } and scale = { NAME = ... }
#
# [impact]
# comparator = "late start"                 # by default "baseline", the parameter sets unchanged
# horizon = 2030
# years = [2020, 2025]                      # reported besides the horizon
# population = 250000                       # people of all ages ...
# population_year = 2004                    # ... in this year
"""


def setting_template() -> str:
    usual = Setting()
    levels = ", ".join(f'"{level}"' for level in usual.levels)
    return f"""\
# The setting below is rural Uganda (Shafer et al. 2014). The years of seeding, behaviour change and ART
# are parameters, above.
#
# In a table by age, a value holds from its age until the next one given; bands such as 15-19 work too.
# Where a value can vary by sex, level or age, give one number or nest tables in any order.

[population]
# Age groups of one width from birth to exit_age. For unequal ones, put age_edges in place of both.
age_width = {as_number(usual.age_edges[1])}
exit_age = {as_number(usual.age_edges[-1])}
# age_edges = [0, 1, 5, 10, 15, 20, 25, 30, 40, 50, 70]
# Births a year to a woman, by age, and the share of them that are boys.
fertility = {as_toml(usual.fertility)}
male_births = {as_number(usual.male_births)}
# People by year, sex and age, as the UN publishes them. Those who come of age then follow it.
# table = "population.csv"

[mortality]
# Deaths from causes other than HIV. Give one of life_expectancy (at birth), rates and file.
life_expectancy = {{ male = {as_number(LIFE_EXPECTANCY[0])}, female = {as_number(LIFE_EXPECTANCY[1])} }}
# rates = {{ 0 = 0.06, 1 = 0.008, 5 = 0.002, 15 = 0.004, 50 = 0.02 }}
# A table with columns sex, age_start and mx, found from this file's folder; and which of its rows to use.
# file = "mortality.csv"
# period = "1975-1980"
# country = "Uganda"
# sheet = "Estimates"
# where = {{ variant = "Medium" }}

[behaviour]
# Activity levels, lowest first. A new name brings new parameters, which need values above.
levels = [{levels}]
# The rate of becoming sexually active, by sex and age. It applies from the parameter debut_age on.
debut.male = {as_toml(usual.debut[0])}
debut.female = {as_toml(usual.debut[1])}
# Desired partners fall by this share with each year of age, from decline_age.
desire_decline = {as_number(usual.desire_decline)}
decline_age = {usual.decline_age}
# With true, parameters set the age gap, debut, the fall in partners and the risk of the young, by sex.
age_patterns = false
# Everyone's desired partners change along straight lines between these years, by parameters.
# knots = [1990, 1995, 2000, 2005]

[mixing]
# With true, each level has its own epsilon, such as epsilon_high.
epsilon_by_level = {str(usual.epsilon_by_level).lower()}
# The share of near-age partnerships in which the man is the older.
older_man_share = {as_number(usual.older_man_share)}
# In the cross-generational pool men are up to this many years older, and women leave it from this age.
cross_gen_gap = {usual.cross_gen_gap}
cross_gen_exit_age = {usual.cross_gen_exit_age}
# Weights in place of the near-age rule: a row for a person's own age group, a column for the partner's.
# age_preference.age_edges = [10, 25, 40, 70]
# age_preference.male = [[9, 1, 0], [5, 5, 0], [1, 5, 4]]
# age_preference.female = [[5, 4, 1], [1, 6, 3], [0, 1, 9]]

[infection]
# Mean years to pass from stage 1 to 2, from 2 to 3 and from 3 to 4.
stage_years = [{", ".join(map(as_number, usual.stage_years))}]
# The rate from new on ART to stable on ART.
art_settling_rate = {as_number(usual.art_settling_rate)}
# Acts in a partnership, by sex, level and age of the person at risk. With these, transmission and
# art_transmission are for one act, and need values above.
# acts = {{ low = 100, mid = 30, high = 3 }}
# A factor on the probability of being infected, by sex, level and age. It is 1 where none is given.
# susceptibility = {{ female = {{ 15-24 = 1.3 }} }}

[seeding]
# At seed_year this share of the sexually active men of these ages is infected.
share = {as_number(usual.seed_share)}
ages = [{", ".join(map(as_number, usual.seed_ages))}]

# Moves between activity levels, at a rate by sex and age. Repeat the block for each move.
# [[migration]]
# from = "high"
# to = "mid"
# rate = {{ 25 = 0.1 }}

# More moves between the infected states: {", ".join(compartments(usual).infected)}.
# [[transitions]]
# from = "art_stable"
# to = "stage3"
# rate = 0.05

# Programmes: art, circumcision, prep or condoms. Coverage is a table's file, [year, share] pairs, or either by sex.
# [programmes.young_women]
# kind = "prep"
# who = {{ sex = "female", ages = [15, 24] }}
# coverage = [[2020, 0], [2025, 0.1]]
# efficacy = 0.96
# unit_cost = 120
# saturation = 0.5

# For `hivjax allocate`: so much a year, to be split among the programmes. A limit is an amount, or "current".
# [budget]
# from = 2026
# until = 2040
# total = 60e6
# minimise = "dalys"
# at_least = {{ young_women = "current" }}
"""
