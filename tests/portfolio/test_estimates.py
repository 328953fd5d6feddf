import numpy as np
import pandas as pd
import pytest

from mcesr_bt import InputError, SingularCovarianceError, estimate, gmv, mcesr


def table(periods=40, assets=4):
    rng = np.random.default_rng(periods)
    values = rng.normal(0.01, 0.03, (periods, assets)) + rng.normal(0.0, 0.02, (periods, 1))
    return pd.DataFrame(values * np.arange(1, assets + 1), columns=list("ABCDEFGH")[:assets])


def test_sample():
    mean, cov = estimate(table())
    pd.testing.assert_series_equal(mean, table().mean(), rtol=1e-12)
    pd.testing.assert_frame_equal(cov, table().cov(), rtol=1e-12)


def test_constant_correlation():
    returns = table()
    shared = returns.corr().to_numpy()[np.triu_indices(4, 1)].mean()
    expected = np.outer(returns.std(), returns.std()) * (shared + (1 - shared) * np.eye(4))
    assert np.allclose(estimate(returns, "constant-correlation")[1], expected, rtol=1e-12, atol=0)


@pytest.mark.parametrize("shape", [(200, 4), (5, 8), (3, 2), (10, 1)])
def test_ledoit_wolf_matches_scikit_learn(shape):
    estimator = pytest.importorskip("sklearn.covariance").LedoitWolf()
    returns = table(*shape)
    theirs = estimate(returns, estimator)[1]
    assert not hasattr(estimator, "covariance_")
    assert np.allclose(theirs, estimator.fit(returns).covariance_, rtol=1e-12, atol=0)
    assert np.allclose(estimate(returns, "ledoit-wolf")[1], theirs, rtol=1e-10, atol=0)


def test_a_function_is_matched_by_label_and_cannot_change_the_returns():
    def backwards(returns):
        returns *= 2
        return returns.iloc[:, ::-1].cov()

    mean, cov = estimate(table(), backwards)
    assert np.allclose(mean, table().mean())
    assert np.allclose(cov, 4 * table().cov())


@pytest.mark.parametrize(
    ("returns", "covariance", "message"),
    [
        (table().assign(C=np.nan), "sample", "NaN or infinite values for C"),
        (table().assign(C="text"), "sample", "numbers only"),
        (table().iloc[:1], "sample", "at least two rows"),
        (table()["A"], "sample", "a column per asset"),
        (table()[["A", "A"]], "sample", "names repeat: A"),
        (table(), "ledoit_wolf", "Did you mean 'ledoit-wolf'"),
        (table(), dict, "Pass an instance"),
        (table(), lambda returns: np.eye(3), r"shape \(3, 3\) for 4 assets"),
        (table(), lambda returns: returns.add_suffix("!").cov(), "must keep their names"),
    ],
)
def test_bad_returns_and_estimators(returns, covariance, message):
    with pytest.raises(InputError, match=message):
        estimate(returns, covariance)


MEAN, COV = estimate(table())


@pytest.mark.parametrize(
    ("mean", "cov", "message"),
    [
        (MEAN.mask(MEAN.index == "B"), COV, "NaN or infinite for B"),
        (MEAN, COV.replace(COV.loc["C", "D"], np.inf), "NaN or infinite for C, D"),
        (MEAN[:3], COV, r"shape \(3,\) and cov has shape \(4, 4\)"),
        ([], [], "shape"),
        (MEAN.rename({"A": "Z"}), COV, "lack Z and have A"),
        (MEAN.rename({"A": "B"}), COV, "names repeat: B"),
        (MEAN, np.triu(COV), "not symmetric"),
        ([1, 2], [[1, 2], [2, 1]], "not positive definite"),
    ],
)
def test_bad_estimates(mean, cov, message):
    with pytest.raises(InputError, match=message):
        mcesr(mean, cov)


@pytest.mark.parametrize(
    ("returns", "message"),
    [
        (table().assign(D=table()["A"]), "D is a mix"),
        (table(4, 4), "ledoit-wolf"),
        (table().assign(B=0.0), "B has next to no variance"),
        (table().assign(B=0.1), "B has next to no variance"),
        (pd.DataFrame({"A": [0.1] * 3}), "A has next to no variance"),
    ],
)
def test_singular_covariances(returns, message):
    with pytest.raises(SingularCovarianceError, match=message):
        gmv(*estimate(returns))


def test_arrays_and_labels_agree_and_inputs_are_left_alone():
    mean, cov = MEAN.to_numpy(copy=True), COV.to_numpy(copy=True)
    plain = gmv(mean, cov).weights
    assert list(plain.index) == [0, 1, 2, 3]
    assert (mean == MEAN).all() and (cov == COV.to_numpy()).all()
    for given in ((mean, COV), (MEAN, cov), (MEAN.to_dict(), COV.iloc[::-1, [1, 0, 3, 2]])):
        assert gmv(*given).weights.to_dict() == pytest.approx(dict(zip("ABCD", plain, strict=True)))
