# `mkdocs build` writes the manual to site/, and fails on any broken link. It needs no network.
site_name: hivjax
site_description: A batched, differentiable ensemble simulator of HIV transmission
strict: true
# Pages then open from the disk too.
use_directory_urls: false
hooks: [docs/hooks.py]
exclude_docs: |
  *.py
  __pycache__/

theme:
  name: material
  font: false
  palette: { primary: blue grey }
  features: [navigation.sections, navigation.footer, content.code.copy]
extra_css: [style.css]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - tables
  - def_list
  - toc: { permalink: true, toc_depth: 3 }
  - pymdownx.arithmatex: { generic: true }
  - pymdownx.highlight
  - pymdownx.superfences

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            extensions: ["docs/hooks.py:Examples"]
            docstring_options: { warn_missing_types: false }
            docstring_section_style: list
            heading_level: 3
            show_root_heading: true
            show_source: false
            show_bases: false
            members_order: source
            separate_signature: true
            show_signature_annotations: false
            line_length: 88

nav:
  - Home: index.md
  - tutorial.md
  - How to:
      - your-own-setting.md
      - data.md
      - sweeps.md
      - calibration.md
      - scenarios.md
      - budgets.md
      - sensitivity.md
      - report.md
      - hardware.md
  - Models:
      - models.md
      - activity-model.md
      - programmes.md
      - partnership-model.md
      - turnover.md
  - Results:
      - reproduction.md
      - experiments.md
      - performance.md
  - Reference:
      - reference/commands.md
      - reference/python.md
      - config.md
      - reference/schema.md
      - reference/parameters.md
      - glossary.md
      - architecture.md
