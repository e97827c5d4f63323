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
  - results.md
  - stopping.md
  - troubleshooting.md
  - diagnostics.md
  - posterior.md
  - Data in hand:
      - data.md
      - dose-response.md
  - Simulators:
      - simulators.md
      - command-line.md
      - quantiles.md
      - recipes.md
      - parallel.md
  - systems.md
  - curves.md
  - storage.md
  - Models:
      - models/default.md
      - models/custom.md
      - models/linear.md
      - models/error-models.md
      - models/kriging.md
      - models/safeguards.md
      - procedures.md
  - case-studies.md
  - Benchmarks:
      - benchmarks/index.md
      - benchmarks/hard-jobs.md
      - benchmarks/peers.md
      - benchmarks/own-models.md
      - benchmarks/costly-calls.md
      - benchmarks/quantiles.md
      - benchmarks/systems.md
      - benchmarks/sensitivity-tests.md
      - benchmarks/joseph.md
      - benchmarks/simon-lines.md
      - benchmarks/hsieh-glynn.md
      - benchmarks/posterior.md
      - benchmarks/storage.md
      - benchmarks/diagnostics.md
      - benchmarks/curve-checks.md
  - limits.md
  - api.md
  - architecture.md
