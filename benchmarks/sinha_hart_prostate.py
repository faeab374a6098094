"""Redo Table 7 of Sinha and Hart: 500 genes and 3 men at a time, from Singh et al.'s 50 controls.

It needs reference/prostate_controls.csv.gz in the folder that SHRINKAGE_REFERENCE names.
"""

import sys
from functools import partial

import pandas as pd
from measure import cell, print_table, reference_path
from papers_rules import SHORT, WITH_REPLICATES, oracle, raw

import shrinkage as sh

PRINTED = {"Mixture": [0.1081, 0.2284], "One component": [0.0683, 0.1653]}


def controls():
    return pd.read_csv(reference_path("reference/prostate_controls.csv.gz")).to_numpy()


def subsample(table, rng):
    genes = rng.choice(table, 500, replace=False)
    men = rng.choice(genes, 3, replace=False, axis=1)
    return sh.designs.Sample(
        genes.mean(axis=1), replicates=men, variances=genes.var(axis=1, ddof=1)
    )


def main(replications=50):
    single = sh.spec(sh.NIGMixture, n_components=1, fit=SHORT)
    models = {"Raw": raw, "Oracle": oracle, **WITH_REPLICATES, "One component": single}
    found = sh.simulate(partial(subsample, controls()), models, replications, 7, -1, alpha=None)
    columns = {"Means": "risk", "Variances": "variance_risk"}
    table = pd.DataFrame({k: found[x].combine(found[f"{x}_se"], cell) for k, x in columns.items()})
    for name, row in PRINTED.items():
        table.loc[f"{name}, as printed"] = [str(x) for x in row]
    print_table("Table 7", table)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
