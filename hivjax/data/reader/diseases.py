"""Keeping other diseases out, whether a cell, a column, a title or the file's name names them."""

import re
from functools import lru_cache
from pathlib import PurePath

from hivjax.core.errors import InputError, option
from hivjax.data.reader.labels import SEXES, words
from hivjax.data.reader.vocabulary import KNOWN, evidence_in, spaced
from hivjax.data.tables.table import Table, key, shown

_DISEASES = re.compile(
    r"(?<![a-z])(?:s[iíy]ph?[iy]lis|s[ií]filis|treponema\w*|rpr|tpha|gonor\w+|gonococ\w+|neisseria|chlamyd\w+|"
    r"trichomon\w+|herpes|hsv|hpv|hbv|hcv|hbsag|htlv|hep [abc]|hep[bc]|hiv 2(?![0-9])|chancroid|mycoplasma|ulcers?|"
    r"warts|tb|malaria|paludisme|covid|sars|measles|cholera|influenza|dengue|ebola|mpox|leprosy|cancer|diabetes|"
    r"scabies|yaws|trachoma|typhoid|pneumonia|diarrh\w+|rubella|zika|cmv|lgv|helminth\w*|malnutrition|violence|"
    r"hypertension|asthma|depression|obesity|stunting|smoking|stis?|stds?(?! (?:err|dev))|sexually transmitted|"
    r"(?!diagnosis|prognosis|bohemia|academia|retrovirus|vira?emia)[a-z]{2,}(?:osis|itis|iasis|emia|virus))(?![a-z])"
)
# As a part of a column's or a file's name these are infections. In a cell they are as often a place.
_INITIALS = re.compile(r"(?<![a-z])(?:ng|ct|gc|tv|bv|syph)(?![a-z])")
_HIV = re.compile(r"(?<![a-z])(?:hiv|vih|plhiv|human immunodeficiency)")
_NOT_A_SUBJECT = {*KNOWN, *SEXES, "infection", "disease", "virus", "study", "survey", "cohort", "each", "a"}
_ONLY_HIV = words(
    "hiv hiv1 vih 1 aids sida infection disease human immunodeficiency virus prevalence incidence antibody "
    "serology test"
)


def names_hiv(text: str) -> bool:
    return bool(_HIV.search(spaced(text[:300])))


def is_hiv(cell: str) -> bool:
    """Whether a cell names HIV and nothing narrower or wider, as "HIV and tuberculosis" is."""
    return names_hiv(cell) and set(key(cell).split("_")).issubset(_ONLY_HIV)


@lru_cache(maxsize=4096)
def disease_in(text: str, initials: bool = False) -> str | None:
    """The disease other than HIV that a text is about, if there is one."""
    plain = key(spaced(text[:300])).replace("_", " ")
    # In "HIV prevalence among TB patients", the disease only says who was tested.
    if names_hiv(head := re.split(r" (?:among|in|at|by|from) ", plain)[0]):
        plain = head
    if found := _DISEASES.search(plain) or (_INITIALS.search(plain) if initials else None):
        return found[0]
    subject = re.search(r"(?:prevalence|incidence) of (?:the )?([a-z]+)", plain)
    return subject[1] if subject and subject[1] not in _NOT_A_SUBJECT and not names_hiv(plain) else None


def check_subject(table: Table, place: int, role: str, columns: list[str], stated: bool) -> None:
    """Refuse a column that does not name HIV, if what stands around it names something else.

    Args:
        role: The role that the user would give the column, to say that it is HIV's.
        columns: The names of the columns that are not read.
        stated: Whether the user has said that this column is HIV's, which settles all but a plain title.
    """
    titles = [
        line for line in (*(" ".join(filter(None, cells)) for cells in table.titles), table.sheet) if line
    ]
    # Under a title on HIV, a line such as "National STI programme" only says who made the table.
    on_hiv = any(names_hiv(line) and not disease_in(line) for line in titles)
    suspects = [("the title", line) for line in titles if not on_hiv or evidence_in(line).quantity]
    if not on_hiv:
        # "STI" in a file's name is as often a project's as a table's subject.
        suspects.append(
            ("the file's name", re.sub(r"(?i)(?<![a-z])st[id]s?(?![a-z])", "", PurePath(table.name).stem))
        )
        suspects += [("the column", name) for name in columns]
    for source, text in suspects:
        said = evidence_in(text)
        measured = "prevalence" in said.words
        other = disease_in(text, measured) or (
            measured and said.quantity in ("circumcision", "condoms") and said.quantity
        )
        if not other:
            if source == "the title" and said.quantity and not on_hiv and not stated:
                table.notice(f"the title {shown(text)} does not name HIV, but the values are taken as HIV's.")
            continue
        found = f"{table.where()}: {source} {shown(text)} names {other}"
        if source == "the title" and said.quantity and not names_hiv(text) and _DISEASES.match(other):
            raise InputError(f"{found}, so {table.label(place)} is not HIV's. Give a table of HIV.")
        if not stated:
            settle = option("columns", {role: table.header[place] or str(place + 1)})
            raise InputError(
                f"{found}, so {table.label(place)} could be of {other} or of HIV. If it is HIV's, give {settle}."
            )
