# `make docs` gathers the pages in build/docs, and then reads this file.
site_name: nonresponse
docs_dir: build/docs
site_dir: build/site
use_directory_urls: false
theme: { name: readthedocs, highlightjs: false }
validation: { anchors: warn, omitted_files: warn }
nav:
  - index.md
  - Vignettes:
      - vignettes/getting-started.md
      - vignettes/choosing-an-assumption.md
      - vignettes/dropout-in-a-trial.md
      - vignettes/covariate-mnar.md
      - vignettes/survey-sensitivity.md
      - vignettes/coming-from-mice.md
  - Assumptions: [mar.md, imputation.md, ccmv.md, discrete-choice.md, no-self-censoring.md, covariate-mnar.md]
  - Using it: [targets.md, errors.md, checking.md, input.md, files.md, cli.md, r.md, reference.md,
      upgrading.md]
  - Evidence:
      - calibration.md
      - replication.md
      - replication/mar-nonmonotone.md
      - replication/doubly-robust.md
      - replication/discrete-choice.md
      - replication/no-self-censoring.md
      - replication/covariate-mnar.md
      - mice.md
      - performance.md
  - architecture.md
