"""The partnership model in a setting read from a folder of tables."""

import math
import os
from collections.abc import Mapping, Sequence
from itertools import product
from pathlib import Path

import numpy as np

from hivjax.core.errors import InputError, log, option
from hivjax.core.limits import check_limit
from hivjax.data.reader.labels import sex_of
from hivjax.data.tables import Table, read_table
from hivjax.models.partnership.model import PartnershipModel
from hivjax.models.partnership.setting import CHILD_AGES, FIRST_YEAR, SINGLE_AGES, Setting
from hivjax.models.partnership.start import ADULT_AGES, life_course
from hivjax.models.partnership.states import BANDS, STAGES

SEXES = ("male", "female")
FERTILE = (BANDS >= 15) & (BANDS < 50)


def _columns(prefix: str, suffixes: Sequence[object] | np.ndarray, most: float) -> dict[str, float]:
    return {f"{prefix}{suffix}": most for suffix in suffixes}


# For each table, the columns that say what a row is for, and the largest value that each other column takes.
# A probability of death must stay short of 1 to have a force of mortality.
TABLES: dict[str, tuple[tuple[str, ...], dict[str, float]]] = {
    "population_1985": (("age",), _columns("", SEXES, math.inf)),
    "mortality_adult": (("year", "sex"), _columns("q_", BANDS, 0.9999)),
    "mortality_child": (("year", "sex"), _columns("q_", ["birth_to_year_end", *CHILD_AGES], 1)),
    "fertility_hiv_negative": (("year",), _columns("f_", BANDS[FERTILE], 1)),
    "haart_pmtct_by_year": (("year",), {"haart_share_of_new_aids": 1, "pmtct_offered": 1}),
    "age_band_exit": (("sex", "age_start"), {"virgin": 1, **_columns("stage_", STAGES, 1)}),
    "partner_age_preference": (("sex", "age_start"), _columns("partner_", BANDS, 1)),
    "behaviour_by_age": (
        ("age_start",),
        {
            **_columns("debut_high_", SEXES, math.inf),
            **_columns("marriage_", SEXES, math.inf),
            **_columns("divorce_", SEXES, math.inf),
            "sw_initial_age_share": 1,
            "sw_exit_rate": math.inf,
            **_columns("acts_per_month_", ["short_female", "marital_female"], math.inf),
        },
    ),
}


def partnership_model(inputs: Path | None = None) -> PartnershipModel:
    """The model on the tables in the folder `inputs`, or on illustrative ones, with a notice."""
    if inputs is None:
        log.warning(
            "The partnership model is running on illustrative inputs, which describe no real place. "
            f"Give {option('inputs')} a folder for a setting's own tables."
        )
        return PartnershipModel()
    return PartnershipModel(_read_setting(Path(inputs)))


def _read_setting(folder: Path) -> Setting:
    tables = {
        name: read_table(path, [*TABLES[name][0], *TABLES[name][1]]) for name, path in _find(folder).items()
    }
    rows = {"age": SINGLE_AGES.tolist(), "age_start": BANDS.tolist(), "sex": SEXES, "year": _years(tables)}
    grid = {name: _grid(table, *TABLES[name], rows) for name, table in tables.items()}

    by_age = grid["behaviour_by_age"].T
    fertility = np.zeros((len(rows["year"]), len(BANDS)))
    fertility[:, FERTILE] = grid["fertility_hiv_negative"]
    setting = Setting(
        population=grid["population_1985"].T,
        adult_mortality=grid["mortality_adult"],
        child_mortality=grid["mortality_child"],
        fertility=fertility,
        haart_share=grid["haart_pmtct_by_year"][:, 0],
        pmtct_offered=grid["haart_pmtct_by_year"][:, 1],
        virgin_ageing=grid["age_band_exit"][..., 0],
        ageing=grid["age_band_exit"][..., 1:].swapaxes(1, 2),
        partner_age=grid["partner_age_preference"],
        debut=by_age[0:2],
        marriage=by_age[2:4],
        divorce=by_age[4:6],
        sex_worker_ages=by_age[6],
        sex_work_exit=by_age[7],
        monthly_acts=by_age[8:10],
    )
    return _consistent(setting, {name: table.name for name, table in tables.items()})


def _find(folder: Path) -> dict[str, Path]:
    try:
        files = sorted(os.listdir(folder))  # noqa: PTH208 (iterdir fails lazily)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", error)
        raise InputError(f"{option('inputs')}: cannot read the folder {folder}: {reason}.") from None
    found = {
        name: [file for file in files if file.lower() in (f"{name}.csv", f"{name}.tsv", f"{name}.xlsx")]
        for name in TABLES
    }
    if missing := [f"{name}.csv" for name, matches in found.items() if not matches]:
        raise InputError(f"{option('inputs')}: {folder} lacks {', '.join(missing)}.")
    for matches in found.values():
        if len(matches) > 1:
            raise InputError(
                f"{option('inputs')}: {folder} holds both {matches[0]} and {matches[1]}; keep one."
            )
    return {name: folder / matches[0] for name, matches in found.items()}


def _years(tables: Mapping[str, Table]) -> range:
    """From 1985 for as long as every table runs."""
    ends = {
        table.name: table.numbers("year").max() for name, table in tables.items() if "year" in TABLES[name][0]
    }
    shortest = min(ends, key=ends.__getitem__)
    check_limit("years in a run", ends[shortest] - FIRST_YEAR, shortest)
    last = max(int(ends[shortest]), FIRST_YEAR)
    if last < max(ends.values()):
        log.warning(
            f"{shortest} ends in {ends[shortest]:g}, before the other tables, so the model ends then."
        )
    return range(FIRST_YEAR, last + 1)


def _grid(
    table: Table, index: Sequence[str], columns: Mapping[str, float], rows: Mapping[str, Sequence[object]]
) -> np.ndarray:
    """The table's `columns` over its `index`, given exactly one row for each combination in `rows`."""

    def described(labels: Sequence[object]) -> str:
        return ", ".join(f"{name} {label}" for name, label in zip(index, labels, strict=True))

    places: dict[tuple[object, ...], int] = {}
    for row, labels in enumerate(zip(*(_labels(table, name, rows[name]) for name in index), strict=True)):
        if (first := places.setdefault(labels, row)) != row:
            raise InputError(
                f"{table.where(row)}: {described(labels)} is also on line {table.lines[first]}; keep one."
            )
    wanted = list(product(*(rows[name] for name in index)))
    if missing := [labels for labels in wanted if labels not in places]:
        others = f", nor {len(missing) - 1} more" if len(missing) > 1 else ""
        raise InputError(f"{table.name}: no row for {described(missing[0])}{others}.")

    order = [places[labels] for labels in wanted]
    values = []
    for name, most in columns.items():
        if "%" in table.header[table.position(name)]:
            raise InputError(f"{table.where()}: give {name} as a proportion, with no % in its header.")
        column = table.numbers(name, count=name in SEXES)
        if wrong := [row for row in order if not 0 <= column[row] <= most]:
            span = f"from 0 to {most:g}" if math.isfinite(most) else "at least 0"
            raise InputError(f"{table.where(wrong[0])}: {name} must be {span}, not {column[wrong[0]]:g}.")
        values.append(column[order])
    return np.stack(values, -1).reshape(*(len(rows[name]) for name in index), len(columns))


def _labels(table: Table, name: str, allowed: Sequence[object]) -> list[object]:
    """What each row is for. A table may hold more years than are used."""
    labels: list[object]
    if name == "sex":
        labels = [sex_of(cell) for cell in table.cells(name)]
    else:
        labels = [int(value) if value.is_integer() else value for value in table.numbers(name).tolist()]
    for row, label in enumerate(labels):
        if label not in allowed and not (name == "year" and isinstance(label, int)):
            accepted = {"sex": "male or female", "year": "a whole year"}.get(name)
            accepted = accepted or f"one of {allowed[0]}, {allowed[1]} and so on to {allowed[-1]}"
            raise InputError(
                f"{table.where(row)}: {name} must be {accepted}, not {table.cells(name)[row][:70]!r}."
            )
    return labels


def _consistent(setting: Setting, files: Mapping[str, str]) -> Setting:
    """Refuse values that are each possible but not together, and take the rounding out of shares."""
    behaviour = files["behaviour_by_age"]
    partner_totals, sex_worker_total = setting.partner_age.sum(-1), setting.sex_worker_ages.sum()
    for sex, band in np.argwhere(abs(partner_totals - 1) > 0.02)[:1]:
        raise InputError(
            f"{files['partner_age_preference']}: the shares for sex {SEXES[sex]}, age_start {BANDS[band]} "
            f"must sum to 1, not {partner_totals[sex, band]:g}."
        )
    if abs(sex_worker_total - 1) > 0.02:
        raise InputError(f"{behaviour}: sw_initial_age_share must sum to 1, not {sex_worker_total:g}.")
    if setting.ageing[..., -1].any() or setting.virgin_ageing[:, -1].any():
        raise InputError(f"{files['age_band_exit']}: nobody ages out of 85+, so its rows must be all 0.")
    for sex in np.flatnonzero(~setting.population[:, 15:50].any(-1))[:1]:
        raise InputError(f"{files['population_1985']}: {SEXES[sex]} is 0 at every age from 15 to 49.")
    setting = setting._replace(
        partner_age=setting.partner_age / partner_totals[..., None],
        sex_worker_ages=setting.sex_worker_ages / sex_worker_total,
    )
    for sex, _, age in np.argwhere(life_course(setting)[1] < -1e-9)[:1]:
        raise InputError(
            f"{behaviour}: by age {ADULT_AGES[age]} more would have married than have had sex. "
            f"Lower marriage_{SEXES[sex]} or raise debut_high_{SEXES[sex]} before that age."
        )
    return setting
