"""Published curves, held out by fold, beside mgcv's gam and qgam.

The data are those of R's recommended packages, carData and ggplot2. The smooths were developed on
the first set, and the second was then scored. Quantiles need qgam in the R that `QGAM_R` names.
"""

import io
import os
import subprocess
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import sph_stan as sph
from studies import fits
from studies.runner import Cell, Row, Study

_FIRST = {
    "mcycle": ("MASS::mcycle", "accel ~ s(times, k=20)"),
    "GAGurine": ("MASS::GAGurine", "GAG ~ s(Age)"),
    "Boston": ("MASS::Boston", "medv ~ s(lstat) + s(rm)"),
    "airquality": ("na.omit(airquality)", "log(Ozone) ~ s(Temp) + s(Wind) + s(Solar.R)"),
    "faithful": ("faithful", "waiting ~ s(eruptions)"),
    "cars": ("cars", "dist ~ s(speed)"),
    "ethanol": ("lattice::ethanol", "NOx ~ s(E) + C"),
    "Prestige": ("carData::Prestige", "prestige ~ s(income) + s(education)"),
    "wtloss": ("MASS::wtloss", "Weight ~ s(Days)"),
    "nottem": ("data.frame(y = c(nottem), month = 1:12)", "y ~ s(month, bs='cc')"),
    "whiteside": ("MASS::whiteside", "Gas ~ Insul + s(Temp, by=Insul)"),
    "DNase": ("DNase", "density ~ s(conc, k=6)"),
}
_SECOND = {
    "geyser": ("MASS::geyser", "duration ~ s(waiting)"),
    "Sitka": ("MASS::Sitka89", "size ~ treat + s(Time, k=6)"),
    "Cars93": ("transform(MASS::Cars93, mpg = MPG.city)", "mpg ~ s(Weight)"),
    "ChickWeight": (
        "transform(ChickWeight, Diet = paste0('d', Diet))",
        "weight ~ Diet + s(Time, by=Diet)",
    ),
    "Theoph": ("Theoph", "conc ~ s(Time, k=15)"),
    "quakes": ("quakes", "stations ~ s(mag) + s(depth)"),
    "Nile": ("data.frame(y = c(Nile), year = 1871:1970)", "y ~ s(year, k=20)"),
    "UN": ("na.omit(carData::UN)", "lifeExpF ~ s(ppgdp) + s(fertility)"),
    "SLID": ("na.omit(carData::SLID)", "log(wages) ~ sex + s(age) + s(education)"),
    "Soybean": ("nlme::Soybean", "weight ~ Variety + s(Time, by=Variety)"),
    "muscle": ("MASS::muscle", "Length ~ s(Conc, k=5)"),
    "mpg": ("ggplot2::mpg", "hwy ~ s(displ) + drv"),
}
_CURVES = _FIRST | _SECOND
_FOLDS, _LEVELS = 5, (0.1, 0.5, 0.9)
_WRONG, _CODED = 0.05, 0.02  # shares of the rows
_FEWEST_FOR_QUANTILES = 100  # rows


def plan(mode: str) -> list[tuple[Cell, int]]:
    names = ["cars"] if mode == "quick" else list(_CURVES)
    parts = ["clean", "wrong responses", "a code in x"] + ["quantiles"] * ("QGAM_R" in os.environ)
    count = {"quick": 1, "standard": 2, "full": 10}[mode]
    cells = [{"curve": name, "part": part} for name in names for part in parts]
    return [(cell, 1 if cell["part"] == "quantiles" else count) for cell in cells]


def published(name: str) -> pd.DataFrame:
    code = f"write.csv(as.data.frame({_CURVES[name][0]}), row.names = FALSE)"
    return pd.read_csv(io.StringIO(subprocess.check_output(["Rscript", "-e", code], text=True)))


def _peer(formula: str, table: pd.DataFrame, levels: Sequence[float] = ()) -> np.ndarray:
    with tempfile.TemporaryDirectory() as folder:
        table.to_csv(path := Path(folder) / "table.csv", index=False)
        program = os.environ["QGAM_R"] if levels else "Rscript"
        command = [program, str(Path(__file__).with_name("gam.R")), formula, str(path)]
        text = subprocess.check_output([*command, *map(str, levels)], text=True)
    return np.loadtxt(io.StringIO(text), delimiter=",", ndmin=2)


def _spoiled(table: pd.DataFrame, part: str, x: str, rng: np.random.Generator) -> pd.DataFrame:
    """Wrong responses are off by 3 to 10 of the response's sds, and all in one direction."""
    share = {"wrong responses": _WRONG, "a code in x": _CODED}.get(part, 0.0)
    bad = rng.permutation(len(table)) < np.ceil(share * len(table))
    table = table.assign(sound=1 - bad)
    if part == "a code in x":
        return table.assign(**{x: np.where(bad, -999, table[x])})
    shift = rng.choice([-1, 1]) * rng.uniform(3, 10, len(table)) * table["response"].std()
    return table.assign(response=table["response"] + bad * shift)


def replicate(cell: Cell, rng: np.random.Generator, mode: str) -> list[Row]:
    table, (left, right) = published(cell["curve"]), _CURVES[cell["curve"]][1].split(" ~ ")
    table["response"] = y = table.eval(left).to_numpy(dtype=float)
    table["fold"], formula = rng.permutation(len(table)) % _FOLDS, f"response ~ {right}"
    x = right.split("s(")[1].split(",")[0].split(")")[0]
    dirty = _spoiled(table, cell["part"], x, rng)
    levels = _LEVELS if cell["part"] == "quantiles" else ()
    if levels and len(table) < _FEWEST_FOR_QUANTILES:
        return []
    theirs = _peer(formula, table.assign(sound=dirty["sound"]), levels)
    options: Any = {"seed": fits.seed_from(rng), "cores": 1, "progress": False}
    ours, converged, discounted = np.empty_like(theirs), [], []
    for fold in range(_FOLDS):
        train, test = dirty[table["fold"] != fold], table[table["fold"] == fold]
        for j, level in enumerate(levels or [None]):
            fit = sph.fit(formula, train, quantile=level, **options)
            ours[test.index, j] = fit.predict(test)["mean"]
            converged.append(fit.converged)
            discounted.append(fit.outliers()["flagged"][train["sound"] == 1].mean())

    def loss(predictions: np.ndarray) -> float:
        errors = y[:, None] - predictions
        return float(
            np.mean(errors * (levels - 1.0 * (errors < 0))) if levels else np.mean(errors**2) ** 0.5
        )

    found = {"ratio": loss(ours) / loss(theirs), "converged": np.mean(converged)}
    return [found | {"discounted": np.mean(discounted)}]


def report(results: pd.DataFrame, folder: Path) -> dict[str, pd.DataFrame]:
    results = results.assign(set=np.where(results["curve"].isin(_FIRST), "first", "second"))
    measures = ["ratio", "discounted", "converged"]
    by_curve = results.groupby(["set", "part", "curve"])[measures].mean()
    overall = by_curve.groupby(["set", "part"]).agg(
        curves=("ratio", "size"),
        ratio=("ratio", lambda ratios: np.exp(np.log(ratios).mean())),
        worst=("ratio", "max"),
        sound_rows_discounted=("discounted", "mean"),
        converged=("converged", "mean"),
    )
    each = by_curve["ratio"].unstack("part")
    each["discounted"] = by_curve["discounted"].xs("clean", level="part")
    return {
        "Held-out loss over the peer's, which sees only the sound rows": overall.round(3),
        "By curve": each.round(3).astype(object).fillna(""),
    }


STUDY = Study(plan, replicate, report)
