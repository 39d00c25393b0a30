"""means and effects beside R's own packages, which run live."""

import io
import os
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import sph_stan as sph

pytestmark = pytest.mark.filterwarnings("ignore::sph_stan.DataWarning")
EMMEANS = """
data <- read.csv(commandArgs(TRUE), stringsAsFactors = TRUE)
means <- emmeans::emmeans(lm(y ~ splines::ns(a, 3) * g + b, data), "g", at = list(a = 0.5))
parts <- list(summary(means)[2:3], summary(pairs(means, reverse = TRUE))[2:3])
write.csv(do.call(rbind, lapply(parts, setNames, c("estimate", "sd"))), stdout(), row.names = FALSE)
"""


def assert_as_in_r(ours, command, table, folder):
    """Within four Monte Carlo errors, and the 1% by which a posterior sd exceeds lm's."""
    table.to_csv(folder / "data.csv", index=False)
    printed = subprocess.check_output([*command, folder / "data.csv"], text=True)
    estimate, error = pd.read_csv(io.StringIO(printed)).to_numpy().T
    mean, sd = np.vstack([part[["mean", "sd"]] for part in ours]).T
    assert (np.abs(mean - estimate) < 0.05 * error).all()
    np.testing.assert_allclose(sd, error, rtol=0.05)


@pytest.mark.skipif(not shutil.which("Rscript"), reason="R is not installed")
def test_means_are_those_of_emmeans(table, tmp_path):
    (tmp_path / "means.R").write_text(EMMEANS)
    means = sph.fit("y ~ ns(a, 3) * g + b", table, loss="l2", seed=1).means("g", {"a": 0.5})
    assert_as_in_r([means, means.contrasts()], ["Rscript", tmp_path / "means.R"], table, tmp_path)


@pytest.mark.skipif("MARGINALEFFECTS_R" not in os.environ, reason=".ci/current-r runs it")
def test_effects_are_those_of_marginaleffects(table, tmp_path):
    fit = sph.fit("y ~ ns(a, 3) * g + b + I(b^2)", table, loss="l2", seed=1)
    ours = [fit.effects(["a", "b", "g"]), fit.effects("a", by="g"), fit.means("g")]
    command = [os.environ["MARGINALEFFECTS_R"], Path(__file__).with_name("marginaleffects.R")]
    assert_as_in_r(ours, command, table, tmp_path)
