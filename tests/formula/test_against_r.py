"""Designs and predictions beside those of R's model.matrix."""

import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest

from sph_stan.design import from_formula
from sph_stan.tables.files import read_table

SAME_COLUMNS = [
    "y ~ .",
    "y ~ . - k - g",
    "y ~ x * g",
    "y ~ g * h",
    "y ~ g / x",
    "y ~ x %in% g",
    "y ~ 0 + g + h",
    "y ~ -1 + x + g:z",
    "y ~ (x + z + g)^2 - x:z",
    "y ~ factor(k) + relevel(factor(g), ref='b')",
    "y ~ I(x^2) + I(-x^2 / -z * 2^-1) + I(x %% 2) + I(2^x^0.5)",
    "y ~ log(x, 10) + sqrt(abs(z)) + pmax(x, 2) + ifelse(z > 0 & !x < 2, x, 0)",
    "y ~ poly(x, 4) + poly(z, 2, raw=TRUE)",
    "y ~ scale(x) + scale(z, center=FALSE)",
    "y ~ bs(x, df=6) + bs(z, knots=c(-0.5, 0.5), degree=2)",
    "y ~ ns(x, 4) + ns(z, knots=0, Boundary.knots=c(-1, 1))",
    "y ~ 0 + ns(x, 4, intercept=TRUE)",
    "y ~ g:poly(x, 2)",
    "y ~ pmax(x, z, 2) + pmin(x, z + 2, k, 3)",
    "y ~ relevel(factor(k), ref='10') + relevel(factor(g), 3)",
    "y ~ relevel(factor(k - 1), ref=1) + factor(k, levels=c('10', '1', '2')):x",
    "y ~ relevel(factor(k + 1), ref=2)",
    "y ~ round(x) + round(floor(x * 10) / 10 + 0.05, 1) + round(k * 5, -1) + round(z, 2)",
    "y ~ bs(x, knots=c(2, 2, 3, 3, 3, 3)) + ns(z, knots=c(0, 0, 0.5))",
    "y ~ bs(ifelse(abs(z) < 1, 0, z), df=7)",
    "y ~ bs(x, knots=c(1, 3, 7), Boundary.knots=c(1, 7))",
    "y ~ qlogis(x / 8) + plogis(z) + qnorm(x / 8) + pnorm(z)",
    "y ~ plogis(z, 1, scale=2, lower.tail=FALSE, log.p=TRUE) + qlogis(-x, 1, 2, log.p=TRUE)",
    "y ~ qnorm(-x, z, 2, FALSE, TRUE) + pnorm(z, 1, x, log.p=TRUE)",
    "y ~ ifelse(z > 0, 'up', 'down') + ifelse(x > 3, g, 'none')",
]
SAME_SPAN = ["y ~ g:h", "y ~ g + g:h:x", "y ~ 0 + g:h + x", "y ~ (g + h + factor(k))^2"]
SCRIPT = """
library(splines)
train <- read.csv("train.csv"); new <- read.csv("new.csv"); formulas <- readLines("formulas.txt")
for (i in seq_along(formulas)) {
  fit <- lm(as.formula(formulas[i]), train)
  terms <- delete.response(terms(fit))
  frame <- suppressWarnings(model.frame(terms, new, xlev = fit$xlevels))
  x <- rbind(model.matrix(fit), model.matrix(terms, frame))
  write.table(x, paste0(i - 1, ".txt"), row.names = FALSE, col.names = FALSE)
}
write.csv(train, "r.csv"); write.csv2(train, "r.csv2"); write.table(train, "r.txt")
write.table(train, "r.tsv", sep = "\\t", quote = FALSE)
"""


pytestmark = pytest.mark.skipif(not shutil.which("Rscript"), reason="Rscript is not installed")


def test_rounding_at_ties_agrees_with_r(tmp_path):
    ties = np.arange(-20_000, 20_000) * 5 / 1000
    frame = pd.DataFrame({"y": ties, "x": np.r_[ties[:-4], 5e15 + 1, 1e-300, 0.1 + 0.2, 12345.675]})
    frame["x"].to_numpy().tofile(tmp_path / "x")
    digits = [-2, -1, 0, 1, 2, 3, 15]
    code = f"""x <- readBin("x", "double", {len(frame)})
        writeBin(c(outer(x, c({str(digits)[1:-1]}), round)), "rounded")"""
    subprocess.run(["Rscript", "-e", code], cwd=tmp_path, check=True)
    ours = from_formula("y ~ " + " + ".join(f"round(x, {d})" for d in digits), frame).x
    np.testing.assert_array_equal(ours.T.ravel(), np.fromfile(tmp_path / "rounded"))


@pytest.mark.filterwarnings("ignore:relevel")
def test_designs_predictions_and_files_agree_with_r(data, tmp_path):
    new = data.head(9).assign(x=np.linspace(0.2, 7, 9), z=np.linspace(-4, 4.1, 9))
    data.to_csv(tmp_path / "train.csv", index=False)
    new.to_csv(tmp_path / "new.csv", index=False)
    (tmp_path / "formulas.txt").write_text("\n".join(SAME_COLUMNS + SAME_SPAN) + "\n")
    (tmp_path / "run.R").write_text(SCRIPT)
    subprocess.run(["Rscript", "run.R"], cwd=tmp_path, check=True)

    rank = np.linalg.matrix_rank
    for number, formula in enumerate(SAME_COLUMNS + SAME_SPAN):
        theirs = np.loadtxt(tmp_path / f"{number}.txt")
        design = from_formula(formula, data)
        ours = np.vstack([design.x, design.encoder.encode(new).x])
        ours = np.c_[np.ones(len(ours)), ours] if design.intercept else ours
        if formula in SAME_COLUMNS:
            np.testing.assert_allclose(ours, theirs, atol=1e-9, err_msg=formula)
        else:
            assert rank(ours) == rank(theirs) == rank(np.c_[ours, theirs], 1e-9), formula

    for name in ("r.csv", "r.csv2", "r.txt", "r.tsv"):
        frame = read_table(tmp_path / name)
        assert list(frame.index) == list(range(1, 37))
        assert list(frame.columns) == list(data.columns)
        np.testing.assert_allclose(frame[["y", "x", "k"]], data[["y", "x", "k"]])
