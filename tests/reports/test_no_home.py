FIT = """
import sph_stan as sph
fit = sph.fit("stack_loss ~ air_flow", sph.datasets.load("stackloss"), engine="stanli", seed=1)
print(fit.to_arviz()["posterior"]["coef"].shape)
"""


def test_arviz_loads_where_no_home_or_cache_can_be_written(run_python, tmp_path):
    (tmp_path / "file").touch()  # not even root can make a folder in it
    nowhere = str(tmp_path / "file" / "home")
    printed = run_python(FIT, HOME=nowhere, XDG_CACHE_HOME=nowhere).stdout
    assert printed.strip() == "(4, 1000, 2)"
