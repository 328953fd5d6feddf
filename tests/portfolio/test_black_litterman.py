import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from mcesr_bt import InputError, black_litterman, max_sharpe

RNG = np.random.default_rng(0)
RETURNS = pd.DataFrame(
    RNG.normal(0.01, 0.04, (60, 4)) + RNG.normal(0, 0.03, (60, 1)), columns=list("ABCD")
)
COV = RETURNS.cov()
CAPS = pd.Series({"D": 10.0, "C": 20.0, "B": 30.0, "A": 40.0})
VIEWS = {"A": 0.01, ("B", "C"): 0.002}


@pytest.mark.parametrize("confidence", [None, [0.9, 0.2], [1.0, 0.5]])
def test_it_matches_pyportfolioopt(confidence):
    theirs = pytest.importorskip("pypfopt.black_litterman")
    prior = theirs.market_implied_prior_returns(CAPS[COV.index], 3.0, COV, risk_free_rate=0.001)
    model = theirs.BlackLittermanModel(
        COV,
        pi=prior,
        P=np.array([[1.0, 0, 0, 0], [0, 1, -1, 0]]),
        Q=np.array([0.01, 0.002]),
        **({"omega": "idzorek", "view_confidences": confidence} if confidence else {}),
    )
    given = {"confidence": dict(zip(VIEWS, confidence, strict=True))} if confidence else {}
    ours = black_litterman(COV, VIEWS, market_weights=CAPS, risk_aversion=3, rf=0.001, **given)
    pd.testing.assert_series_equal(ours, model.bl_returns(), rtol=1e-9, atol=0)


def test_it_matches_skfolio():
    prior = pytest.importorskip("skfolio.prior")
    model = prior.BlackLitterman(["A == 0.01", "B - C == 0.002"]).fit(RETURNS)
    ours = black_litterman(COV, VIEWS, risk_aversion=1)
    assert_allclose(ours, model.return_distribution_.mu, rtol=1e-9)


def test_without_views_the_market_is_the_tangent_portfolio():
    mean = black_litterman(COV, market_weights=CAPS, rf=0.002)
    assert_allclose(max_sharpe(mean, COV, 0.002).weights, [0.4, 0.3, 0.2, 0.1])


@pytest.mark.parametrize("share", [0, 0.3, 1])
def test_a_lone_view_moves_the_mean_by_its_confidence(share):
    prior = black_litterman(COV)["A"]
    mean = black_litterman(COV.to_numpy(), {0: 0.02}, confidence=share)
    assert mean[0] == pytest.approx(prior + share * (0.02 - prior))


def test_certain_views_may_repeat_each_other():
    mean = black_litterman(COV, {"A": 0.03, "B": 0.01, ("A", "B"): 0.02}, confidence=1)
    assert_allclose(mean[["A", "B"]], [0.03, 0.01])


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"cov": COV["A"]}, "square matrix"),
        ({"views": ["A == 0.01"]}, "must be a mapping"),
        ({"views": {("A", "Z"): 0.01}}, "names 'Z'.*Choose from: A, B"),
        ({"views": {("A", "A"): 0.01}}, "pair of different assets"),
        ({"views": {"A": np.nan}}, "view on 'A' must be a finite number"),
        ({"views": {("A", "B"): 0.01, ("B", "A"): 0.01}, "confidence": 1}, "contradict"),
        ({"confidence": 60}, "from 0 to 1"),
        ({"confidence": {("C", "B"): 0.5}}, "with no view"),
        ({"market_weights": CAPS[1:]}, "lacks D"),
        ({"market_weights": [0, 0, 0, 0]}, "sum above 0"),
        ({"risk_aversion": -1}, "above 0"),
    ],
)
def test_bad_values(keywords, message):
    with pytest.raises(InputError, match=message):
        black_litterman(**{"cov": COV, "views": VIEWS, **keywords})
