"""What needs a new R process, or Python beside it. r_bridge/tests has the rest."""

import venv

import pytest

_SAVE = """
# The three heaviest cars decide the spline's end, and the fit says so.
spline <- suppressWarnings(sph_lm(mpg ~ splines::ns(wt, 2) + factor(cyl), mtcars, seed = 1))
saveRDS(list(spline, predict(spline, mtcars[1:3, ], interval = "prediction")), "fit.rds")
writeLines(as.character(reticulate::py_eval("'rpy2' in __import__('sys').modules")), "rpy2")
"""


@pytest.fixture(scope="module")
def session(r_library, run, examples, same_draws, tmp_path_factory):
    """The folder of an R session that has run the manual's examples, and what it printed."""
    folder = tmp_path_factory.mktemp("reticulate")
    (folder / "session.R").write_text("options(warn = 2)\n" + examples("r") + same_draws[0] + _SAVE)
    return folder, run("Rscript", "session.R", cwd=folder, R_LIBS=r_library)


def test_the_manual_runs_without_a_warning(session):
    folder, printed = session
    assert "Bayesian regression: stack.loss ~ Air.Flow" in printed
    assert (folder / "Rplots.pdf").read_bytes().count(b"/Type /Page ") == 4


def test_the_draws_are_those_of_python(session, same_draws):
    same_draws[1](session[0])


def test_rpy2_stays_unloaded(session):
    assert (session[0] / "rpy2").read_text() == "FALSE\n"


def test_a_saved_fit_predicts_after_a_restart(session, run, r_library):
    code = """library(sphstan); saved <- readRDS("fit.rds"); fit <- saved[[1]]
    invisible(capture.output(fit, summary(fit), coef(fit), fitted(fit), residuals(fit)))
    cat(isNamespaceLoaded("reticulate"), "")
    cat(identical(predict(fit, mtcars[1:3, ], interval = "prediction"), saved[[2]]))"""
    assert run("Rscript", "-e", code, cwd=session[0], R_LIBS=r_library) == "FALSE TRUE"


def test_a_missing_python_package_comes_with_its_command(run, r_library, tmp_path):
    venv.create(tmp_path, symlinks=True)
    python = tmp_path / "bin" / "python"
    code = """tryCatch(sphstan::sph_lm(dist ~ speed, cars),
    sph_engine_error = function(error) cat(conditionMessage(error)))"""
    message = run(
        "Rscript",
        "-e",
        code,
        cwd=tmp_path,
        R_LIBS=r_library,
        RETICULATE_PYTHON=python,
        PYTHONPATH="",
    )
    assert f"could not start with {python}" in message
    assert "Run sphstan::sph_install()" in message
    assert "No module named" in message
