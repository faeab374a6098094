"""A mistake in a call is answered with what to give instead."""

import pandas as pd
import pytest

import shrinkage as sh

Y = [1.0, 2.0, 5.0, 3.0, 4.0, 8.0]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sh.Auto(Y, 1, target=0), r"^Auto\(\).*'target'.*NormalNormal.*takes endog, se"),
        (lambda: sh.Horseshoe(Y, 1, lables=Y), r"^Horseshoe\(\).*Did you mean 'labels'"),
        (lambda: sh.NormalNormal(Y, 1, method="ml"), r"Give it to fit\(\)"),
        (lambda: sh.NormalNormal(Y, 1).fit(target=0), r"Give it to NormalNormal\(\)"),
        (lambda: sh.Auto.from_binomial(Y, 9, target=0), "These models take it"),
        (lambda: sh.spec(sh.SURE, monotonic=True), "Did you mean 'monotone'"),
        (lambda: sh.compare(Y, 1, groups=list("aabbcc")), "'groups'. Give it to a model"),
    ],
)
def test_an_unknown_option_is_told_where_it_belongs(call, message):
    with pytest.raises(TypeError, match=message):
        call()


@pytest.mark.parametrize("formula", ["y ~ site", "y ~ C(site)"])
def test_an_unknown_category_is_named_with_its_row(formula):
    res = sh.NormalNormal.from_formula(formula, {"y": Y, "site": list("aabbcc")}, 1).fit()
    new = pd.DataFrame({"site": ["a", "z"]}, ["old", "new"])
    with pytest.raises(sh.InputError, match="site has the unknown value 'z' in row 'new'"):
        res.predict([1, 2], 1, new)
