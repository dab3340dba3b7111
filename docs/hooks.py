"""MkDocs hooks: the reference pages, made from the code, and equations as MathML, which needs no script."""

import html
import inspect
import logging
import math
import re
import tempfile
from pathlib import Path

import griffe
import typer
from latex2mathml.converter import convert

import hivjax
from hivjax.cli.app import app
from hivjax.models.registry import DEFAULT_MODEL, MODELS, family_of, settings

KINDS = {"number": "number", "integer": "whole number", "string": "text", "boolean": "true or false"}
BOUNDS = {"minimum": "≥", "exclusiveMinimum": ">", "maximum": "≤", "exclusiveMaximum": "<"}
BY_GROUP = "a number, or [a table by sex, level or age](../config.md#values-by-sex-level-and-age)"
# What the keys take that the loader checks in code, of which the schema says nothing.
CHECKED_IN_CODE = {
    **dict.fromkeys(
        ("fertility", "life_expectancy", "rates", "debut", "acts", "susceptibility", "rate"), BY_GROUP
    ),
    "table": "[a file, or counts by year](../programmes.md#a-real-population)",
    **dict.fromkeys(("at_least", "at_most"), 'table by programme (an amount, or `"current"`)'),
    "coverage": "[a coverage path](../programmes.md#coverage)",
    **dict.fromkeys(
        ("art_rate", "partner_factor", "scale", "spend"),
        "[a number, or a list of years and values](../scenarios.md#your-own-scenarios)",
    ),
}


class Examples(griffe.Extension):
    """Show a docstring's "Example:" as code, which mkdocstrings does only for "Examples:"."""

    def on_instance(self, *, obj, **_):
        if obj.docstring:
            obj.docstring.value = re.sub(r"(?m)^Example:$", "Examples:", obj.docstring.value)


def on_page_markdown(markdown, **_):
    makers = {"commands": commands, "python": python, "schema": schema, "parameters": parameters}
    return re.sub(r"<!-- generated: (\w+) -->", lambda found: "\n\n".join(makers[found[1]]()), markdown)


def on_page_content(page_html, **_):
    def mathml(found):
        latex = html.unescape(found[2])
        return (
            convert(latex)
            if found[1] == "span"
            else f'<div class="equation">{convert(latex, display="block")}</div>'
        )

    return re.sub(r'(?s)<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', mathml, page_html)


def table(header, rows):
    return "\n".join("| " + " | ".join(row) + " |" for row in (header, ["---"] * len(header), *rows))


def commands():
    """A section for each command. An option that several share is described once, at the end."""
    every = typer.main.get_command(app).commands

    def row(option):
        name = "" if option.param_type_name == "argument" else " / ".join(option.opts + option.secondary_opts)
        default = (
            "required"
            if option.required
            else ""
            if option.default is None or option.default is False
            else str(option.default)
        )
        typed = f"{name} {option.metavar or ''}".strip()
        return (
            f"`{typed}`",
            (option.help or "").replace("[", "\\["),
            "on" if option.default is True else default,
        )

    users = {}
    for name, command in every.items():
        for option in command.params:
            users.setdefault(row(option), []).append(name)
    shared = [one for one, names in users.items() if len(names) > 3]
    for name, command in every.items():
        yield f"## `hivjax {name}`\n\n{command.help}"
        rows = [row(option) for option in command.params]
        if own := [one for one in rows if one not in shared]:
            yield table(("option", "meaning", "default"), own)
        if flags := [one[0].strip("`").split()[0] for one in rows if one in shared]:
            yield f"[Shared options](#shared-options): {', '.join(f'`{flag}`' for flag in flags)}."
    yield "## Shared options"
    yield table(("option", "meaning", "default"), shared)


def python():
    public = {name: getattr(hivjax, name) for name in hivjax.__all__}
    for title, is_kind in (
        ("Functions", inspect.isfunction),
        ("Classes", inspect.isclass),
        ("Modules", inspect.ismodule),
    ):
        yield f"## {title}"
        yield from (f"::: hivjax.{name}" for name, value in public.items() if is_kind(value))


def schema():
    whole = family_of(DEFAULT_MODEL).schema.model_json_schema()
    of_any_model = family_of("turnover").schema.model_fields

    def resolved(node):
        return whole["$defs"][node["$ref"].rpartition("/")[2]] if "$ref" in node else node

    def choices(node):
        return [resolved(one) for one in node.get("anyOf", [node]) if one.get("type") != "null"]

    def worded(node):
        return ", or ".join(map(one_worded, choices(node)))

    def one_worded(node):
        if "enum" in node:
            return ", ".join(f"`{value}`" for value in node["enum"])
        if node["type"] == "array":
            fixed = node.get("prefixItems")
            return f"list ({len(fixed)} × {worded(fixed[0])})" if fixed else f"list ({worded(node['items'])})"
        if node["type"] == "object":
            inner = node["additionalProperties"]
            return f"table by name ({worded(inner)})" if isinstance(inner, dict) else "table"
        limits = [f"{sign} {node[key]:g}" for key, sign in BOUNDS.items() if key in node]
        return " ".join([KINDS[node["type"]], " and ".join(limits)]).strip()

    def sections(heading, path, node):
        rows, nested = [], []
        for key, own in node["properties"].items():
            first, name = choices(own)[0], f"{path}.{key}".lstrip(".")
            inner = [
                (f"[{name}]", name, first),
                (f"[[{name}]]", name, first.get("items")),
                (f"[{name}.NAME]", f"{name}.NAME", first.get("additionalProperties")),
            ]
            if tables := [
                (*x[:2], resolved(x[2]))
                for x in inner
                if isinstance(x[2], dict) and "properties" in resolved(x[2])
            ]:
                nested += tables
                continue
            untyped = "type" not in first or first.get("additionalProperties") is True
            required = "required" if key in node.get("required", ()) else ""
            rows.append(
                (
                    f"`{key}`",
                    CHECKED_IN_CODE.get(key, "see the commented files below") if untyped else worded(own),
                    required,
                )
            )
        yield f"### {heading}"
        if path and path.partition(".")[0] not in of_any_model:
            yield "For the activity model only."
        yield table(("key", "takes", ""), rows)
        for title, name, inner in nested:
            yield from sections(f"`{title}`", name, inner)

    yield "## Keys"
    yield from sections("At the top", "", whole)
    yield "## Commented files"
    with tempfile.TemporaryDirectory() as folder:
        yield f"### `hivjax init`\n\n```toml\n{hivjax.write_config(Path(folder, 'a.toml')).read_text('utf-8')}```"
    for name, path in settings().items():
        yield f"### `hivjax init --from {name}`\n\n```toml\n{path.read_text('utf-8')}```"


def parameters():
    def rows(model):
        found = {}
        for name, p in hivjax.parameters(model).to_dataframe().iterrows():
            span = "" if math.isnan(p["low"]) else f"{p['low']:.5g} to {p['high']:.5g}"
            notes = [p["units"]] * (p["units"] != "1") + ["whole number"] * p["whole"]
            notes += [p["prior"]] * (p["prior"] != "uniform")
            meaning = p["meaning"] + f" ({'; '.join(notes)})" * bool(notes)
            found[name] = (
                f"`{name}`",
                span if p["swept"] or not span else f"({span})",
                f"{p['default']:.5g}",
                meaning,
            )
        return found

    # Loading a model gives notices that are meant for someone about to run it.
    logging.getLogger("hivjax").setLevel(logging.ERROR)
    header, usual = ("name", "range", "default", "meaning"), rows(DEFAULT_MODEL)
    for model in MODELS:
        yield f"## The {model} model\n\n{table(header, rows(model).values())}"
    yield "## With programmes\n\nThe `eswatini` setting adds these to the activity model's, or changes them."
    changed = [
        row for name, row in rows(hivjax.load_model(config="eswatini")).items() if row != usual.get(name)
    ]
    yield table(header, changed)
