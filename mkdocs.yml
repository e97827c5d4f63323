site_name: bayesroot
theme: readthedocs
exclude_docs: |
  *.py
  __pycache__/
validation:
  omitted_files: warn
  anchors: warn
nav:
  - index.md
  - tutorial.md
  - choosing.md
  - stopping.md
  - troubleshooting.md
  - diagnostics.md
  - systems.md
  - storage.md
  - parallel.md
  - command-line.md
  - posterior.md
  - Models:
      - models/default.md
      - models/linear.md
      - models/error-models.md
      - models/kriging.md
      - models/safeguards.md
      - procedures.md
  - case-studies.md
  - Benchmarks:
      - benchmarks/index.md
      - benchmarks/peers.md
      - benchmarks/systems.md
      - benchmarks/sensitivity-tests.md
      - benchmarks/joseph.md
      - benchmarks/simon-lines.md
      - benchmarks/hsieh-glynn.md
      - benchmarks/posterior.md
      - benchmarks/storage.md
      - benchmarks/diagnostics.md
  - api.md
  - architecture.md
