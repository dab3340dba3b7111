"""The keys of a config file that every model accepts. A model with more of its own extends `ConfigFile`."""

from collections.abc import Callable, Collection, Mapping
from typing import Annotated, Any, TypeVar, get_origin

from pydantic import AfterValidator, AllowInfNan, BeforeValidator, Field, StrictInt, StrictStr

from hivjax.config.priors import PriorEntry
from hivjax.config.toml import Number, Section, read_toml
from hivjax.core.errors import InputError

FORMAT_VERSION = 1

Text = Annotated[StrictStr, Field(min_length=1)]
# What a cell or a sheet is called, which may look like a number.
Label = Annotated[StrictStr, BeforeValidator(lambda x: str(x) if type(x) in (int, float) else x)]


class DataFile(Section):
    """One source of observations, with the options of `read_observations`."""

    file: Text
    country: Text | None = None
    sex: Text | None = None
    ages: Text | tuple[Number, Number] | None = None
    units: Text | None = None
    quantity: Text | None = None
    survey: Text | None = None
    sheet: Label | None = None
    where: dict[str, Label | list[Label]] | None = None
    columns: dict[str, Label] | None = None


def _as_files(given: Any) -> list[Any]:
    listed = given if isinstance(given, list) else [given]
    return [one if isinstance(one, Mapping) else {"file": one} for one in listed]


class Scenario(Section):
    """What differs from the parameter sets."""

    set: dict[str, Number] = Field(default_factory=dict)


def _checked_names(scenarios: dict[str, Any]) -> dict[str, Any]:
    for name in scenarios:
        if not (name.strip() and name.isprintable() and len(name) <= 100):
            raise ValueError(f"a name must be one line of 1 to 100 characters, not {name!r:.60}.")
    return scenarios


Kind = TypeVar("Kind", bound=Scenario)
Scenarios = Annotated[dict[str, Kind], AfterValidator(_checked_names)]


class Impact(Section):
    """How scenarios are compared."""

    comparator: str | None = None
    horizon: Number | None = None
    years: tuple[Number, ...] | None = None
    population: Number = Field(default=100_000, gt=0)
    population_year: Number | None = None
    discount_rate: Number = Field(default=0.03, ge=0, le=1)
    daly_value: Number = Field(default=500, ge=0)


class ConfigFile(Section):
    format_version: Annotated[StrictInt, Field(ge=1)] = FORMAT_VERSION
    model: StrictStr | None = None
    data: Annotated[list[DataFile], BeforeValidator(_as_files), Field(min_length=1)] | None = None
    fit_before: Annotated[Number, AllowInfNan(), Field(ge=0)] | None = None
    # Infinity stands for "never" in some parameters; each parameter checks its own values.
    fixed: dict[str, Annotated[Number, AllowInfNan()]] = Field(default_factory=dict)
    ranges: dict[str, tuple[Number, Number]] = Field(default_factory=dict)
    priors: dict[str, PriorEntry] = Field(default_factory=dict)
    scenarios: Scenarios[Scenario] = Field(default_factory=dict)
    impact: Impact = Impact()

    @classmethod
    def setting_sections(cls) -> dict[str, tuple[str, ...]]:
        """The sections that a model has added to describe its setting, with the keys of those that are tables."""
        return {
            name: tuple(type(field.default).model_fields) if isinstance(field.default, Section) else ()
            for name, field in cls.model_fields.items()
            if name not in ConfigFile.model_fields
        }

    @classmethod
    def homes(cls) -> dict[str, str]:
        """Where each key belongs, to tell someone who has put it elsewhere."""
        homes = dict.fromkeys(("format_version", "model", "data", "fit_before"), "above the first heading")
        for name, keys in cls.setting_sections().items():
            heading = f"[[{name}]]" if get_origin(cls.model_fields[name].annotation) is list else f"[{name}]"
            homes |= dict.fromkeys(keys, f"under {heading}") | {name: f"under its own heading, {heading}"}
        return homes


File = TypeVar("File", bound=ConfigFile)


def read_config(
    table: Mapping[str, Any], schema: type[File], parameters: Callable[[], Collection[str]]
) -> File:
    """Check a parsed config file. `parameters` gives the model's names, and is called only to word a refusal."""
    # A known key under the wrong heading is refused first, since a suggestion of another spelling would mislead.
    homes = schema.homes()
    for section, allowed in {"": tuple(schema.model_fields), **schema.setting_sections()}.items():
        found = table.get(section) if section else table
        for key in found if allowed and isinstance(found, Mapping) else ():
            if key not in allowed and (key in homes or key in parameters()):
                home = homes.get(key, "under [fixed] or [ranges]")
                raise InputError(f"{section + ': ' if section else ''}{key} belongs {home}.")
    for section in ("fixed", "ranges", "priors"):
        for key in table[section] if isinstance(table.get(section), Mapping) else ():
            if key in homes and key not in parameters():
                raise InputError(f"{key} is not a parameter; it belongs {homes[key]}.")
    file = read_toml(table, schema)
    for section, names in (("ranges", file.ranges), ("priors", file.priors)):
        for name in sorted(file.fixed.keys() & names.keys()):
            raise InputError(f"{name} is in both [fixed] and [{section}]; keep one.")
    for name in (name for name, prior in file.priors.items() if prior.range and name in file.ranges):
        raise InputError(f"{name} has a range in both [ranges] and [priors]; keep one.")
    return file
