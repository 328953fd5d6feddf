"""Each step of the solver is made to fail. The next must be right, or else refuse to answer."""

import math

import numpy as np
import pytest
from cvxopt import solvers
from scipy import integrate, optimize
from scipy.linalg import lapack

from mcesr_bt import SolverError, frontier, gmv, max_sharpe, mcesr
from mcesr_bt.portfolio import active_set, critical_line, optimizer
from mcesr_bt.portfolio.cone import Cone
from mcesr_bt.portfolio.kinked import KinkedCone
from mcesr_bt.portfolio.limits import Limits
from mcesr_bt.portfolio.optimizer import Optimizer
from tests.portfolio.reference import GROUPS, LIMITS, market, tangent_by_qp

MEAN, COV = [2.0, 1.0], np.eye(2)


def nothing(*_, **__):
    return None


def raising(error):
    def fail(*_, **__):
        raise error

    return fail


def is_right(name):
    mean, cov = market(0)
    found = max_sharpe(mean, cov, 0.8, **LIMITS[name]).weights
    return np.allclose(found, tangent_by_qp(mean, cov, 0.8, **LIMITS[name]), atol=1e-6)


@pytest.mark.parametrize(
    ("name", "owner", "step", "failure"),
    [
        ("long-only", critical_line, "MOST_PIVOTS", 0),
        ("long-only", critical_line, "_likely_unheld", lambda cone, _: np.ones(cone.size, bool)),
        ("long-only", lapack, "dposv", lambda block, linear: (block, linear, 1)),
        ("long-only", lapack, "dposv", lambda block, linear: (block, -linear, 0)),
        ("shorts, groups", optimize, "nnls", raising(RuntimeError("too many iterations"))),
        ("max_weight", active_set, "MOST_LEAPS", 0),
        ("max_weight", KinkedCone, "solve", nothing),
        ("max_weight", lapack, "dgesv", lambda system, known: (system, None, known * np.nan, 0)),
    ],
)
def test_the_next_method_finds_the_optimum(name, owner, step, failure, monkeypatch):
    monkeypatch.setattr(owner, step, failure)
    assert is_right(name)


@pytest.mark.parametrize(
    ("name", "step", "result"),
    [("shorts", "dposv", (None, None, 1)), ("shorts, groups", "dgecon", (0.0, 0))],
)
def test_unlimited_leverage_needs_the_exact_frontier(name, step, result, monkeypatch):
    # Only its end shows which rates have a tangent portfolio.
    monkeypatch.setattr(lapack, step, lambda *_: result)
    with pytest.raises(SolverError, match="could not be traced"):
        max_sharpe(*market(0), 0.8, **LIMITS[name])


def test_a_descent_that_goes_in_circles_ends(monkeypatch):
    monkeypatch.setattr(active_set, "leap", nothing)
    monkeypatch.setattr(KinkedCone, "switched", lambda _, segment, __: segment)
    assert is_right("max_weight")


def test_cvxopt_tries_another_factorization(monkeypatch):
    def qp(*problem, kktsolver, solve=solvers.qp, **options):
        if kktsolver is None:
            raise ArithmeticError("singular KKT matrix")
        return solve(*problem, kktsolver=kktsolver, **options)

    monkeypatch.setattr(optimizer, "find", nothing)
    monkeypatch.setattr(solvers, "qp", qp)
    assert is_right("long-only")


@pytest.mark.parametrize("switched", [nothing, lambda _, segment, __: segment])
def test_a_walk_that_cannot_turn_gives_no_frontier(switched, monkeypatch):
    monkeypatch.setattr(Cone, "switched", switched)
    monkeypatch.setattr(critical_line, "find", nothing)
    with pytest.raises(SolverError, match="could not be traced"):
        frontier(MEAN, COV)


def test_a_walk_that_turns_before_it_starts_gives_no_frontier(monkeypatch):
    # This corner is wrong at every rate, so there is no finite rate to step past.
    cone = Optimizer(MEAN, COV, Limits()).cone
    corner = cone.segment(np.array([True, False]))
    monkeypatch.setattr(optimizer, "find", lambda *_: corner)
    monkeypatch.setattr(Cone, "switched", nothing)
    with pytest.raises(SolverError, match="could not be traced"):
        frontier(MEAN, COV)


def test_quadrature_under_a_limit_on_turnover(monkeypatch):
    # The limit binds at 0.6 and 0.4, with a mean of 1.6. So h is proportional to 1.6 - r.
    monkeypatch.setattr(optimizer, "trace", nothing)
    found = mcesr(MEAN, COV, 0.0, 1.0, previous_weights=[0.5, 0.5], max_turnover=0.1)
    assert found.weights.tolist() == pytest.approx([0.6, 0.4])
    assert found.rate == pytest.approx(1.6 - 1 / math.log(1.6 / 0.6), rel=1e-9)


def test_quadrature_that_does_not_converge_is_refused(monkeypatch):
    monkeypatch.setattr(optimizer, "trace", nothing)
    monkeypatch.setattr(integrate, "quad_vec", lambda *_, **__: ((1.0, 0.5), 1e-5))
    with pytest.raises(SolverError, match="integrals did not converge"):
        mcesr(MEAN, COV, 0.0, 1.0)


@pytest.mark.parametrize(
    ("program", "limits", "message"),
    [
        ("linprog", {"groups": GROUPS}, r"limits could not be checked \(stalled\)"),
        ("milp", {"groups": GROUPS, "max_assets": 1}, r"max_assets could not be checked \(stalled"),
        (
            "linprog",
            {"groups": {"rest": (list("BCDEFG"), None, 0.1)}, "max_turnover": 0.5},
            "max_turnover could not be checked",
        ),
    ],
)
def test_a_linear_program_with_no_verdict(program, limits, message, monkeypatch):
    stalled = optimize.OptimizeResult(status=4, message="stalled", x=None)
    monkeypatch.setattr(optimize, program, lambda *_, **__: stalled)
    with pytest.raises(SolverError, match=message):
        gmv(*market(0), previous_weights={"A": 1.0}, **limits)


def test_max_assets_where_no_subset_can_be_solved(monkeypatch):
    monkeypatch.setattr(Optimizer, "on", raising(SolverError("stalled")))
    with pytest.raises(SolverError, match="No portfolio with max_assets=1 was found"):
        gmv(MEAN, COV, max_assets=1)
