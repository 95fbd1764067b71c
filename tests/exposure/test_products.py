"""Columns for effects that multiply."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.interpolate import BSpline

from skdegrade import CumulativeBSplineExposure as Exposure
from skdegrade.exposure import Basis, parse_features

LAW = {"temp": "exponential"}
CASES = [
    ([("uv", "temp")], None, 8 * 8 + 2 * 20),
    ([("uv", "temp")], LAW, 15 * 8 + 2 * 20),
    ([("rh", "temp", "uv")], None, 6**3 + 20),
    ([("rh", "temp", "uv")], LAW, 9 * 6 * 6 + 20),
    ([("rh", "temp", "uv")], LAW | {"rh": "exponential"}, 9 * 9 * 6 + 20),
    ([("uv", "temp"), ("rh", "salt")], LAW, 15 * 8 + 8 * 8),
    ([("uv", "rh")], LAW, 8 * 8 + 25 + 20),
]


@pytest.fixture
def log(history):
    rh, salt = np.random.default_rng(1).uniform(size=(2, len(history)))
    return history.assign(rh=rh, salt=salt)


def literally(name, step, log):
    """A column's rate in each record, worked out from its name."""
    rate = pd.Series(1.0, log.index)
    for factor in name.split("*"):
        covariate, kind = factor.split("_")
        if kind.startswith("bs"):
            own = np.eye(len(step.knots_[covariate]) - 4)[int(kind[2:])]
            rate *= BSpline(step.knots_[covariate], own, 3)(log[covariate])
        else:
            b = float(kind.removeprefix("exponential(")[:-1])
            rate *= np.exp(b * (log[covariate] - step.reference_[covariate]))
    return rate


@pytest.mark.parametrize(("multiply", "laws", "n_columns"), CASES)
def test_the_product_is_taken_before_the_integral(log, X, multiply, laws, n_columns):
    step = Exposure(log, multiply=multiply, laws=laws, keep_ids=False)
    table = step.fit_transform(X)
    assert table.shape[1] == n_columns
    some = table.columns[::7]
    rates = pd.DataFrame({name: literally(name, step, log) for name in some})
    sums = rates.groupby(log["unit"]).cumsum().set_index([log["unit"], log["time"]])
    assert_allclose(table[some], sums.loc[pd.MultiIndex.from_frame(X)], atol=1e-12)
    future = Basis.of(step).accumulate(log[step.covariates_][:30], np.ones(30))
    assert_allclose(future[-1], table.iloc[7], atol=1e-12)


@pytest.mark.parametrize(("multiply", "laws"), [case[:2] for case in CASES])
def test_the_names_give_the_structure_in_any_order(log, X, multiply, laws):
    table = Exposure(log, multiply=multiply, laws=laws, keep_ids=False).fit_transform(X)
    names = table.columns
    mixed = np.random.default_rng(0).permutation(names)
    layout = parse_features("step__" + pd.Index(mixed))
    assert not layout.plain
    for columns in [*(block.columns for block in layout.products), layout.law_columns]:
        assert (np.diff(names.get_indexer(mixed[list(columns)])) == 1).all()
    assert_allclose(table[mixed[list(layout.age_columns)]].sum(axis=1), X["time"])
    lost = next(name for name in names if "*" in name)
    with pytest.raises(ValueError, match="is incomplete: column") as error:
        parse_features(names.drop(lost))
    assert repr(lost) in str(error.value)


PIECES = st.sampled_from(["a", "_", "*", "_bs0", "_bs1*", "_power(1)", "\n", " "])
NAMES = st.lists(PIECES, max_size=3).map("".join)


@given(NAMES, NAMES, st.booleans())
def test_any_two_names_come_back_or_are_refused(first, second, has_law):
    assume(first != second)
    X = pd.DataFrame({"time": 1, first: [1, 2], second: [3, 4]})
    step = Exposure(
        covariates=[first, second],
        unit=None,
        n_basis=4,
        laws={first: "power"} if has_law else None,
        multiply=[(first, second)],
    )
    try:
        layout, refusal = parse_features(step.fit_transform(X).columns[1:]), ""
    except ValueError as error:
        refusal = str(error)
    if refusal:
        assert "Rename the covariate" in refusal
        assert not (first + second).isalnum() or "" in (first, second)
    else:
        assert [axis[0] for axis in layout.laws] + layout.curved == [first, second]
        assert not layout.plain + tuple(layout.splines)


def test_a_dict_sets_the_size_of_a_factor(log, X):
    step = Exposure(log, multiply=[("uv", "temp")], n_basis={"uv": 12})
    (block,) = parse_features(step.fit_transform(X).columns).products
    assert block.factors == {"uv": 12, "temp": 8}


@pytest.mark.parametrize(
    ("multiply", "error", "message"),
    [
        (("uv", "temp"), TypeError, "list of groups"),
        ("uv*temp", TypeError, "list of groups"),
        ([("uv", "tmp")], ValueError, "tmp"),
        ([("uv",)], ValueError, "2 or 3 covariates"),
        ([("uv", "temp", "rh", "salt")], ValueError, "2 or 3 covariates"),
        ([("uv", "salt"), ("uv", "rh")], ValueError, "'uv' twice"),
        ([("uv", "temp")], ValueError, "Laws always multiply"),
    ],
)
def test_bad_groups_are_refused(log, X, multiply, error, message):
    with pytest.raises(error, match=message):
        Exposure(log, multiply=multiply, laws=LAW | {"rh": "power"}).fit(X)


def test_a_covariate_cannot_both_add_and_multiply(log, X):
    names = Exposure(log, multiply=[("uv", "temp")]).fit(X).get_feature_names_out()
    with pytest.raises(ValueError, match="more than one basis of 'uv'"):
        parse_features([*names, "uv_bs0", "uv_bs1"])
