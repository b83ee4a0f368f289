# `make docs` builds the manual with Zensical, from a copy of this file in build. Paths are from there.
site_name: jaxgrey
site_description: Grey forecasting models for millions of short time series, on JAX
docs_dir: pages
site_dir: site
use_directory_urls: false
theme:
  font: false
  features: [navigation.sections, navigation.footer, content.code.copy, search.highlight]
markdown_extensions:
  - tables
  - toc: {permalink: true, toc_depth: 2}
  - pymdownx.highlight
  - pymdownx.superfences
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [..]
          options:
            docstring_options: {warn_unknown_params: false, warn_missing_types: false, returns_multiple_items: false, returns_named_value: false}
            docstring_section_style: list
            filters: ["!^_"]
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false
nav:
  - Home: index.md
  - Tutorials:
      - tutorial-panel.md
      - tutorial-case.md
      - tutorial-study.md
      - tutorial-tuning.md
  - Manual:
      - which-model.md
      - fitting.md
      - frames.md
      - equations.md
      - models.md
      - tuning.md
      - discovery.md
      - simulation.md
      - core.md
      - performance.md
      - glossary.md
  - Reference:
      - reference.md
      - reference-models.md
      - reference-frames.md
      - reference-core.md
      - reference-metrics.md
      - reference-operators.md
      - reference-sktime.md
  - architecture.md
  - CHANGELOG.md
