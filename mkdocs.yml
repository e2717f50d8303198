site_name: symbench
strict: true
use_directory_urls: false
exclude_docs: "*.py"
hooks: [docs/mathml.py]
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
  - Learn:
      - tutorial.md
      - A store in pandas: pandas.ipynb
  - How to:
      - Try a retraction: retractions.md
      - Write a suite: suites.md
      - Add your own method: extending.md
      - Compare with MATLAB code: matlab.md
      - Use your own matrices: data.md
      - Run on a cluster: clusters.md
      - Make tables and figures: analysis.md
      - Browse the report: report.md
      - Rank against others, and share: sharing.md
      - Solve in Python: python.md
      - Reduce a model: reduction.md
      - Track speed with asv: tracking.md
  - Reference:
      - glossary.md
      - reference.md
      - results.md
      - standard.md
  - Background:
      - comparison.md
      - statistics.md
      - performance.md
      - overhead.md
      - The mathematics: mathematics.md
      - paper.md
      - architecture.md
