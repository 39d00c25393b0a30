"""What users would otherwise fit, each with its own defaults. All return intercept and slopes."""

import shutil
import subprocess
from collections.abc import Callable
from functools import cache
from pathlib import Path

import numpy as np
import statsmodels.api as sm
from sklearn.linear_model import LassoCV


@cache
def has_r_package(name: str) -> bool:
    command = ["Rscript", "-e", f"quit(status = !requireNamespace('{name}', quietly = TRUE))"]
    return bool(shutil.which("Rscript")) and subprocess.run(command).returncode == 0


@cache
def r_session(script: str) -> subprocess.Popen[str]:
    """One R for all fits, as starting it takes far longer than a fit. It ends with this process."""
    command = ["Rscript", str(Path(__file__).with_name(script))]
    return subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)


def lmrob_in_full(z: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, float, np.ndarray]:
    """The coefficients of just the columns of z, the scale and the covariance. NaN if it fails."""
    session, table, k = r_session("lmrob.R"), np.column_stack([z, y]), z.shape[1]
    assert session.stdin and session.stdout
    print(*table.shape, *table.ravel().tolist(), file=session.stdin, flush=True)
    answer = np.array(session.stdout.readline().split(), dtype=float)
    return answer[:k], float(answer[k]), answer[k + 1 :].reshape(k, k)


def lmrob(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    return lmrob_in_full(_with_ones(x), y)[0]


def _lasso(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    spread = x.std(axis=0)
    model = LassoCV().fit(x / spread, y)
    return np.append(model.intercept_, model.coef_ / spread)


def _with_ones(x: np.ndarray) -> np.ndarray:
    return sm.add_constant(x, has_constant="add")


def alternatives(*, wide: bool) -> dict[str, Callable[[np.ndarray, np.ndarray], np.ndarray]]:
    """Only the lasso can fit more columns than rows. lmrob is left out where R lacks it."""
    if wide:
        return {"lasso": _lasso}
    return {
        "least squares": lambda x, y: sm.OLS(y, _with_ones(x)).fit().params,
        "RLM": lambda x, y: sm.RLM(y, _with_ones(x)).fit().params,
        "median": lambda x, y: sm.QuantReg(y, _with_ones(x)).fit().params,
        **({"lmrob": lmrob} if has_r_package("robustbase") else {}),
        "lasso": _lasso,
    }
