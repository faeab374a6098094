"""Redo Tables 5 and 6 of Sinha and Hart, on Brown's records of the 2005 baseball season.

It needs reference/batting_2005.csv in the folder that SHRINKAGE_REFERENCE names.
"""

import sys

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from measure import cell, print_table, reference_path
from papers_rules import RULES

import shrinkage as sh
from shrinkage.errors import collected_warnings

FEWEST_AT_BATS = 11
MODELS = {x: RULES[x] for x in ["JS", "SURE.M", "SURE.SG", "GL", "GL.SURE", "DGL", "Mixture"]}
PRINTED = {5: [0.361, 0.161, 0.292], 6: [0.3535, 0.2377, 0.1698]}


def players():
    everyone = pd.read_csv(reference_path("reference/batting_2005.csv"))
    everyone = everyone[everyone["ab1"] >= FEWEST_AT_BATS]
    pitcher = everyone["pitcher"] == 1
    return {"All": everyone, "Pitchers": everyone[pitcher], "Others": everyone[~pitcher]}


def angle(hits, at_bats):
    return np.arcsin(np.sqrt((hits + 0.25) / (at_bats + 0.5))).to_numpy()


def errors(d, models, seed):
    """Return each scored player's squared error, less its expectation for the true value."""
    first, second = angle(d["hits1"], d["ab1"]), angle(d["hits2"], d["ab2"])
    data = sh.NormalNormal(first, 0.5 / np.sqrt(d["ab1"].to_numpy())).data
    with collected_warnings():
        fits = {name: sh.spec(x).run(data, seed).params for name, x in models.items()}
    estimates = pd.DataFrame({"Naive": first, "Grand mean": first.mean(), **fits})
    scored = d["ab2"].to_numpy() >= FEWEST_AT_BATS
    squares = estimates.sub(second, axis=0)[scored] ** 2
    return squares.sub(0.25 / d["ab2"].to_numpy()[scored], axis=0)


def relative_error(terms):
    """Return the TSE, and its standard error over players by the delta method."""
    naive = terms["Naive"]
    ratio = terms.mean() / naive.mean()
    return ratio, (terms - np.outer(naive, ratio)).sem() / naive.mean()


def permuted(d, seed):
    hits, at_bats = d["hits1"] + d["hits2"], d["ab1"] + d["ab2"]
    first = np.random.default_rng(seed).hypergeometric(hits, at_bats - hits, d["ab1"])
    return relative_error(errors(d.assign(hits1=first, hits2=hits - first), MODELS, seed))[0]


def show(number, columns):
    table = pd.DataFrame({name: x.combine(se, cell) for name, (x, se) in columns.items()})
    table.loc["Mixture, as printed"] = [str(x) for x in PRINTED[number]]
    print_table(f"Table {number}", table.drop("Naive"))


def main(permutations=60):
    groups, in_full = players(), MODELS | {"Mixture": sh.NIGMixture}
    show(5, {name: relative_error(errors(d, in_full, 1)) for name, d in groups.items()})
    runs = {
        name: pd.DataFrame(Parallel(-1)(delayed(permuted)(d, x) for x in range(permutations)))
        for name, d in groups.items()
    }
    show(6, {name: (table.mean(), table.sem()) for name, table in runs.items()})


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
