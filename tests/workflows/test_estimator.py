import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

import sph_stan as sph


@pytest.mark.filterwarnings("ignore::UserWarning")
@parametrize_with_checks([sph.SPHRegressor(draws=100, warmup=50)])
def test_scikit_learn_checks(estimator, check):
    check(estimator)


def test_it_is_the_same_fit(fit, table):
    model = sph.SPHRegressor(random_state=1).fit(table[["a", "b", "c"]], table["y"])
    assert_allclose([model.intercept_, *model.coef_], fit.coef)
    assert_allclose(model.predict(table[["a", "b", "c"]]), fit.fitted)


def test_a_grid_search_prefers_the_robust_loss(table):
    y = table["y"] + 1000 * (np.arange(len(table)) % 10 == 0)
    search = GridSearchCV(
        make_pipeline(StandardScaler(), sph.SPHRegressor(seed=1)),
        {"sphregressor__loss": ["l2", "sph"]},
        scoring="neg_median_absolute_error",
        cv=3,
    )
    assert search.fit(table[["a", "b"]], y).best_params_ == {"sphregressor__loss": "sph"}
