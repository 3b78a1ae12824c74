# `python3 run.py mkdocs serve` shows the manual, and `python3 run.py mkdocs build` writes it to site/.
site_name: pp_planning
use_directory_urls: false # so that the site opens from a folder
hooks: [docs/site_hooks.py]
watch: [README.md, pp_planning]

theme:
  name: readthedocs
  highlightjs: false # it would be fetched from the network
  navigation_depth: 2
extra_css: [docs/site.css]

nav:
  - Overview: README.md
  - Tutorial: docs/tutorial.md
  - Studies:
      - docs/expansion.md
      - docs/review.md
      - docs/scenarios.md
      - docs/measures.md
      - docs/year.md
      - docs/security.md
      - docs/meshed.md
      - docs/hosting.md
      - docs/design.md
      - docs/district.md
      - docs/voltage_level.md
      - docs/dispatch.md
  - Inputs and results:
      - docs/planning_data.md
      - docs/validation.md
      - docs/report.md
      - docs/files.md
      - docs/ieee_feeders.md
  - Running:
      - docs/command_line.md
      - docs/sweeps.md
      - docs/solvers.md
  - Reference:
      - docs/glossary.md
      - docs/reference.md
      - docs/benchmarks.md
      - CHANGELOG.md
      - docs/architecture.md

validation:
  nav:
    omitted_files: warn
  links:
    anchors: warn
not_in_nav: |
  /*/
  !/docs/

markdown_extensions:
  - toc:
      permalink: "#"

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            separate_signature: true
            inherited_members: true
            filters: ["!^_"]
            docstring_section_style: list
