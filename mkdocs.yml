site_name: sosot_sdp
site_description: Smooth optimal transport by semidefinite programming
hooks: [docs/hooks.py]
watch: [README.md, solvers.md, CHANGELOG.md, sosot_sdp]

# Paths start from the top of the repository; see docs/hooks.py.
nav:
  - Home: README.md
  - Tutorial:
      - docs/tutorial.md
      - docs/first-sdp.md
      - docs/examples.md
  - How-to:
      - With data:
          - docs/estimate.md
          - docs/covariates.md
          - docs/costs.md
          - docs/data.md
          - docs/cytometry.md
          - docs/analyses.md
          - docs/sklearn.md
          - docs/couplings.md
      - With SDPs:
          - docs/problems.md
          - docs/modelling.md
          - docs/comparison.md
          - docs/own-solver.md
          - docs/extending.md
  - Reference:
      - Python:
          - Overview: docs/api.md
          - docs/api-estimate.md
          - docs/api-analyses.md
          - docs/api-problems.md
          - docs/api-solving.md
          - docs/api-comparison.md
          - docs/api-plots.md
          - docs/api-extending.md
          - docs/api-errors.md
      - Command and files:
          - docs/command.md
          - docs/files.md
          - docs/models.md
      - Solvers:
          - docs/backends.md
          - docs/certificate.md
          - docs/sweeps.md
      - CHANGELOG.md
  - Explanation:
      - docs/choosing.md
      - solvers.md
      - docs/method.md
      - docs/analysis-methods.md
      - docs/sdps.md
      - docs/algorithms.md
      - docs/accuracy.md
      - docs/paper.md
      - docs/architecture.md

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

# The site opens from disk, and loads nothing from the network.
theme:
  name: material
  font: false
  features: [navigation.tabs, navigation.sections, navigation.footer, content.code.copy, search.highlight]
extra_css: [docs/site.css]
extra:
  generator: false
  polyfills: [docs/iframe-worker.js]

plugins:
  - search:
      separator: '[\s\-.,:=()]+'
  - offline
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            extensions: [docs/hooks.py:Docstrings]
            docstring_options:
              returns_multiple_items: false
              returns_named_value: false
              warn_missing_types: false
              warn_unknown_params: false  # docs/hooks.py does so, and allows several to a line
            docstring_section_style: list
            members: false
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_if_no_docstring: true
            show_labels: false
            show_overloads: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
            show_symbol_type_heading: true

markdown_extensions:
  - tables
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}  # as GitHub's
