site_name: pclimits
theme:
  name: readthedocs
  highlightjs: false  # it would come from another site
extra_css: [site.css]
nav:
  - Overview: index.md
  - Tutorials:
      - tutorial.md
      - root-to-figure.md
      - reinterpretation.md
      - dark-matter.md
      - from-pyhf.md
      - from-combine.md
      - from-cabinetry.md
      - from-alea.md
  - Tasks:
      - inputs.md
      - convert.md
      - datacards.md
      - simplified.md
      - limits.md
      - intervals.md
      - fits.md
      - cross-checks.md
      - toys.md
      - grids.md
      - coverage.md
      - plots.md
      - long-runs.md
  - Explanations:
      - pcl.md
      - choosing.md
      - calibration.md
      - engines.md
      - extensions.md
  - Reference:
      - warnings.md
      - model-checks.md
      - config.md
      - formats.md
      - api.md
      - closed-forms.md
      - validation.md
      - benchmarks.md
      - architecture.md
markdown_extensions: [tables, fenced_code]
validation:
  anchors: warn
  omitted_files: warn
