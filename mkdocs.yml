# `make docs` builds this into site/. Paths are those of the repository: see tools/pages.py.
site_name: mcesr-bt
strict: true
use_directory_urls: false # so that the pages open from disk
hooks: [tools/pages.py]
watch: [README.md, CONTRIBUTING.md, examples]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Home: README.md
  - Tutorial: docs/tutorial.md
  - Examples: examples/README.md
  - Backtest:
      - docs/data.md
      - docs/strategies.md
      - docs/money.md
      - docs/search.md
      - docs/reports.md
      - docs/commands.md
  - Trade:
      - docs/orders.md
      - docs/live.md
  - In depth:
      - docs/trading.md
      - docs/backtrader.md
      - docs/estimates.md
      - docs/portfolios.md
      - docs/method.md
      - docs/study.md
      - docs/benchmarks.md
  - API reference:
      - Overview: docs/api.md # tools/pages.py adds a page for each module in its table
  - Project:
      - docs/upgrading.md
      - docs/architecture.md
      - CONTRIBUTING.md

theme:
  name: material
  font: false # no request leaves the page
  features: [content.code.copy, navigation.footer, navigation.sections]

extra_css: [docs/site.css]

markdown_extensions:
  - tables
  - pymdownx.superfences
  - pymdownx.highlight
  - pymdownx.arithmatex: { generic: true, inline_syntax: [dollar], block_syntax: [dollar] }
  - toc:
      permalink: true
      # The anchors that a git host makes.
      slugify: !!python/object/apply:pymdownx.slugs.slugify { kwds: { case: lower } }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          # Not the checkout: only the installed package has strategies/ and analyzers/ inside it.
          paths: [docs]
          options:
            extensions: [tools/docstrings.py]
            docstring_style: numpy
            docstring_options: { warn_unknown_params: false, warn_missing_types: false }
            docstring_section_style: list
            filters: ["!^_", "!^(analyse|of)$"] # as in tests/public_surface.py
            members_order: source
            separate_signature: true
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            line_length: 80
