site_name: pclimits
theme:
  name: readthedocs
  highlightjs: false  # it would come from another site
exclude_docs: show_defaults.py
extra_css: [site.css]
nav:
  - Overview: index.md
  - Start: [tutorial.md, from-pyhf.md, choosing.md]
  - Computing: [limits.md, check.md, fits.md, cross-checks.md, toys.md, grids.md, long-runs.md, intervals.md, coverage.md, closed-forms.md]
  - Inputs and outputs: [inputs.md, checks.md, convert.md, config.md, datacards.md, simplified.md, plots.md, formats.md]
  - Reference: [api.md, validation.md, benchmarks.md, architecture.md]
markdown_extensions: [tables, fenced_code]
validation:
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            heading_level: 3
            extensions: [docs/show_defaults.py]
            filters: ["!^_"]
            separate_signature: true
            line_length: 80
            docstring_section_style: list
            docstring_options:
              warn_missing_types: false
              warn_unknown_params: false
              returns_multiple_items: false
              returns_named_value: false
