site_name: symbench
strict: true
use_directory_urls: false
exclude_docs: "*.py"
hooks: [docs/generated.py, docs/mathml.py]
theme:
  name: material
  font: false # The pages ask no other host for anything.
  features: [navigation.sections, content.code.copy]
extra_css: [extra.css]
validation: { omitted_files: warn, unrecognized_links: warn, anchors: warn }

markdown_extensions:
  - tables
  - toc: { permalink: true }
  - pymdownx.highlight
  - pymdownx.superfences
  - pymdownx.arithmatex: { generic: true }

plugins:
  - search
  - mkdocs-jupyter: { include: ["*.ipynb"], include_source: true, cache: false }
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            docstring_options: { warn_missing_types: false, warn_unknown_params: false }
            extensions: [docs/cross_references.py]
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
            filters: ["!^_"]

nav:
  - index.md
  - tutorial.md
  - Tasks:
      - retractions.md
      - solvers.md
      - data.md
      - clusters.md
      - sharing.md
      - tracking.md
  - Guides:
      - suites.md
      - extending.md
      - analysis.md
      - A store in pandas: pandas.ipynb
      - matlab.md
      - python.md
      - reduction.md
  - Reference:
      - glossary.md
      - commands.md
      - reference.md
      - results.md
      - standard.md
      - upgrading.md
  - Background:
      - comparison.md
      - statistics.md
      - performance.md
      - The mathematics: mathematics.md
      - paper.md
      - architecture.md
