# One hook that calls `make lint`, so the tools and their versions are those of setup.cfg.
repos:
  - repo: local
    hooks:
      - id: lint
        name: make lint
        entry: make lint
        language: system
        pass_filenames: false
        types_or: [python, jupyter, markdown, toml, ini]
