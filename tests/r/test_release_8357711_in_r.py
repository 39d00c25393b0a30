"""Programs that use every name in docs/r.md of release 8357711. Never edit them."""

import sys
from pathlib import Path

THROUGH_RPY2 = """
from rpy2 import robjects
import sph_stan as sph

fit = sph.r.sph_lm(
    robjects.Formula("mpg ~ poly(wt, 2)"), robjects.r["mtcars"],
    weights="gear", na_action="na.omit", prior=sph.Ridge(), seed=1,
)
python_fit = sph.fit("stack_loss ~ .", sph.datasets.load("stackloss"), seed=1)
robjects.globalenv["fit"] = sph.r.to_r(python_fit)
sph.r.register()
print(
    len(robjects.r["confint"](fit)),
    robjects.r("nrow(sph_outliers(fit))")[0],
    robjects.r("nobs(sph_lm(dist ~ speed, data = cars, seed = 1))")[0],
)
"""


def test_the_r_program_runs(r_library, run, tmp_path):
    program = Path(__file__).with_name("release_8357711.R")
    printed = run("Rscript", program, cwd=tmp_path, R_LIBS=r_library)
    assert printed.endswith("The program ran to its end.\n")


def test_the_rpy2_program_runs(with_rpy2, run):
    assert run(sys.executable, "-c", THROUGH_RPY2).split()[-3:] == ["6", "21", "50"]
