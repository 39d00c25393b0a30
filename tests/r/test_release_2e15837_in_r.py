"""Programs that use what release 2e15837 added to docs/r.md. Never edit them."""

import sys
from pathlib import Path

THROUGH_RPY2 = """
import numpy as np
from rpy2 import robjects
import sph_stan as sph

quick = {"chains": 2, "warmup": 100, "draws": 200, "cores": 1, "seed": 1}
r, shared = robjects.r, robjects.globalenv
shared["looms"] = sph.r.sph_lm(
    "breaks ~ wool + tension", r["warpbreaks"],
    contamination="learn", resolution=0, scale=robjects.Formula("~ wool"), **quick,
)
shared["chosen"] = sph.r.sph_lm(
    "breaks ~ wool + tension", r["warpbreaks"], prior=sph.SpikeSlab(by="term"), **quick
)
shared["growth"] = sph.r.sph_lm("distance ~ age + (1 | Subject)", r("nlme::Orthodont"), **quick)

rng = np.random.default_rng(0)
data = {"g": np.repeat(list("abcdefgh"), 10), "x": rng.normal(size=80)}
data["y"] = data["x"] + rng.normal(size=8).repeat(10) + rng.normal(size=80)
shared["plain"] = sph.r.to_r(sph.fit("y ~ x", data, **quick))
shared["grouped"] = sph.r.to_r(sph.fit("y ~ x + (1 | g)", data, **quick))

r('''stopifnot(
  nrow(anova(looms)) == 2, nrow(sph_hypothesis(looms, "tensionM > tensionH")) == 1,
  length(sph_r2(looms)) == 400, length(sph_inclusion(chosen)) == 3,
  c("probability", "weight") %in% names(sph_outliers(looms, rule = "paper")),
  nrow(summary(emmeans::emmeans(looms, ~tension))) == 3, dim(sandwich::vcovHC(looms)) == 4,
  nrow(car::linearHypothesis(looms, "tensionM = tensionH")) == 2,
  ngrps(growth) == 27, nrow(ranef(growth)$Subject) == 27, length(fixef(growth)) == 2,
  nrow(sph_groups(growth)) == 1, nrow(sph_group_effects(growth)) == 27,
  nrow(anova(plain)) == 1, nrow(lmtest::coeftest(plain)) == 2, nrow(as.matrix(plain)) == 400,
  length(weights(plain, type = "robustness")) == 80,
  dim(rstantools::posterior_predict(plain, ndraws = 3)) == c(3, 80),
  length(attr(VarCorr(grouped)$g, "stddev")) == 1, nrow(ranef(grouped)$g) == 8,
  length(predict(grouped, data.frame(x = 1, g = "a"))) == 1,
  length(predict(grouped, data.frame(x = 1), re.form = NA)) == 1
)''')
print("The program ran to its end.")
"""


def test_the_r_program_runs(r_library, run, tmp_path):
    program = Path(__file__).with_name("release_2e15837.R")
    printed = run("Rscript", program, cwd=tmp_path, R_LIBS=r_library)
    assert printed.endswith("The program ran to its end.\n")


def test_the_rpy2_program_runs(with_rpy2, run):
    assert run(sys.executable, "-c", THROUGH_RPY2).endswith("The program ran to its end.\n")
