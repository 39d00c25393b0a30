site_name: sph_stan
site_description: Bayesian linear regression that outliers cannot wreck
site_dir: dist/manual
use_directory_urls: false
strict: true
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
theme:
  name: mkdocs
markdown_extensions:
  - toc: {permalink: true}
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: null
            heading_level: 3
            members_order: source
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
nav:
  - Home: index.md
  - Guide:
      - A first analysis: guide/first-analysis.md
      - Starting in R: guide/r.md
      - An A/B test: guide/ab-test.md
      - A yes-or-no outcome: guide/yes-or-no.md
      - Counts and rates: guide/counts.md
      - Clustered errors: guide/clustered-errors.md
      - Difference in differences: guide/difference-in-differences.md
      - A survey: guide/survey.md
      - A multilevel model: guide/multilevel.md
      - Repeated measures (MMRM): guide/repeated-measures.md
      - A meta-analysis: guide/meta-analysis.md
      - A forecast: guide/forecast.md
      - Many predictors: guide/many-predictors.md
      - A growth chart: guide/growth-chart.md
      - Quantile regression: guide/quantiles.md
      - Survival times: guide/survival.md
      - Priors and model comparison: guide/priors.md
  - Reference:
      - Options and the command line: reference/options.md
      - Python functions: reference/python.md
      - R: reference/r.md
      - Coming from another package: reference/coming-from.md
      - Formulas and files: reference/input.md
      - Warnings and errors: reference/warnings.md
      - Tests, effects and tables: reference/questions.md
      - Outliers and pictures: reference/outliers.md
      - Intervals: reference/intervals.md
      - Priors: reference/priors.md
      - Binomial and count responses: reference/families.md
      - Group terms: reference/groups.md
      - Fixed effects and surveys: reference/fixed-effects.md
      - Time series and panels: reference/series.md
      - Smooths: reference/smooths.md
      - Quantiles and censoring: reference/quantiles.md
      - Ratings and unequal spread: reference/ratings.md
      - Engines: reference/engines.md
      - Saved fits: reference/saving.md
      - Upgrading: reference/upgrading.md
  - Method and evidence:
      - The model: method/model.md
      - Screening: method/screening.md
      - What each rule buys: method/rules.md
      - Intervals and predictions: method/intervals.md
      - Published data: method/published.md
      - Binomial and count responses: method/families.md
      - Groups, fixed effects and surveys: method/groups.md
      - Time series: method/series.md
      - Many predictors: method/wide.md
      - Smooths: method/smooths.md
      - Quantiles and censoring: method/quantiles.md
      - Speed: method/speed.md
      - The paper's claims: method/paper.md
      - The code: method/code.md
