# `make docs` gathers the pages in build/docs, and then reads this file.
site_name: nonresponse
docs_dir: build/docs
site_dir: build/site
use_directory_urls: false
theme: { name: readthedocs, highlightjs: false, navigation_depth: 3 }
validation: { anchors: warn, omitted_files: warn }
markdown_extensions:
  - pymdownx.superfences
  - pymdownx.arithmatex: { generic: true }
extra_javascript: [https://cdn.jsdelivr.net/npm/mathjax@3.2.2/es5/tex-svg.js]
extra_css: [style.css]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            docstring_style: numpy
            docstring_section_style: list
            docstring_options: { warn_unknown_params: false, warn_missing_types: false }
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            show_labels: false
            inherited_members: true
            filters: ["!^_"]
nav:
  - Home: index.md
  - Tutorials:
      - vignettes/getting-started.md
      - vignettes/choosing-an-assumption.md
      - vignettes/coming-from-mice.md
      - vignettes/dropout-in-a-trial.md
      - vignettes/covariate-mnar.md
      - vignettes/survey-sensitivity.md
  - Task guides:
      [input.md, files.md, targets.md, errors.md, checking.md, cli.md, r.md, mice.md, upgrading.md]
  - Reference:
      - Methods: [mar.md, imputation.md, ccmv.md, discrete-choice.md, no-self-censoring.md,
          covariate-mnar.md, trials.md]
      - API: [reference.md, api.md]
      - Evidence:
          - calibration.md
          - performance.md
          - replication.md
          - replication/mar-nonmonotone.md
          - replication/doubly-robust.md
          - replication/discrete-choice.md
          - replication/no-self-censoring.md
          - replication/covariate-mnar.md
      - architecture.md
