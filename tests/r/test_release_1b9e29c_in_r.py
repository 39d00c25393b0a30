"""Programs that use what release 1b9e29c added to docs/r.md. Never edit them."""

import sys
from pathlib import Path

import pytest

REPORTING = ("bayestestR", "ggeffects", "insight", "mice", "parameters", "performance", "survival")
ABSENT = "cat(Filter(function(name) !nzchar(system.file(package = name)), commandArgs(TRUE)))"
THROUGH_RPY2 = """
import numpy as np
from rpy2 import robjects
import sph_stan as sph

quick = {"chains": 2, "warmup": 100, "draws": 200, "cores": 1, "seed": 1}
r, shared = robjects.r, robjects.globalenv
teeth = r("as.data.frame(nlme::Orthodont)")
shared["upper"] = sph.r.sph_lm("dist ~ speed", r["cars"], quantile=0.75, **quick)
shared["limited"] = sph.r.sph_lm("dist ~ speed", r["cars"], limits=r("c(15, 90)"), **quick)
shared["robust"] = sph.r.sph_lm("log(dist) ~ speed", r["cars"], method="sandwich", **quick)
shared["clustered"] = sph.r.sph_lm(
    "distance ~ age", teeth, cluster=robjects.Formula("~ Subject"), **quick
)
shared["panel"] = sph.r.sph_lm("distance ~ age", teeth, ar=1, series="Subject", time="age", **quick)

rng = np.random.default_rng(0)
data = {"g": np.repeat(list("abcdefgh"), 10), "x": rng.normal(size=80)}
data["y"] = data["x"] + rng.normal(size=80)
shared["lower"] = sph.r.to_r(sph.fit("y ~ x", data, quantile=0.25, **quick))
shared["floored"] = sph.r.to_r(sph.fit("y ~ x", data, limits=(-1, None), **quick))
shared["by_group"] = sph.r.to_r(sph.fit("y ~ x", data, cluster="g", **quick))

r('''
several <- sph_quantiles(
  dist ~ speed, cars, c(0.25, 0.5, 0.75), chains = 2, warmup = 100, draws = 200, cores = 1, seed = 1
)
stopifnot(
  identical(dim(coef(several)), c(2L, 3L)), nrow(summary(several)) == 6,
  ncol(predict(several, cars[1:2, ])) == 3, "p" %in% colnames(anova(several)),
  length(predict(upper, cars[1:2, ])) == 2, nrow(confint(clustered)) == 2,
  ncol(predict(limited, cars[1:2, ], interval = "prediction", type = "observed")) == 3,
  length(predict(robust, original_scale = TRUE)) == 50,
  c("decision", "outcome", "statistic", "limit", "rows") %in% names(sph_decisions(robust)),
  nrow(broom::tidy(robust, exponentiate = TRUE)) == 2,
  length(predict(panel, data.frame(age = 16, Subject = "M01"))) == 1,
  length(predict(lower, data.frame(x = 1))) == 1, nrow(confint(by_group)) == 2,
  ncol(predict(floored, data.frame(x = 1), interval = "prediction", type = "observed")) == 3,
  "decision" %in% names(sph_decisions(by_group)), "reason" %in% names(sph_outliers(by_group))
)''')
print("The program ran to its end.")
"""


def test_the_r_program_runs(r_library, run, tmp_path):
    if absent := run("Rscript", "-e", ABSENT, *REPORTING):
        pytest.skip(f"R lacks {absent}, so this release's program is not run")
    program = Path(__file__).with_name("release_1b9e29c.R")
    printed = run("Rscript", program, cwd=tmp_path, R_LIBS=r_library)
    assert printed.endswith("The program ran to its end.\n")


def test_the_rpy2_program_runs(with_rpy2, run):
    assert run(sys.executable, "-c", THROUGH_RPY2).endswith("The program ran to its end.\n")
