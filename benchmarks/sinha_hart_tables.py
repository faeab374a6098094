"""Redo Tables 1 to 4 of Sinha and Hart, with standard errors: ``sinha_hart_tables.py [REPS]``."""

import sys

import numpy as np
import pandas as pd
from measure import cell, print_table
from papers_rules import RULES, SHORT, WITH_REPLICATES, oracle, raw

import shrinkage as sh

SMALL, LARGE = range(20, 501, 40), range(100, 1001, 100)

# The mixture's rows as printed. Table 3's entry for Example 13 is a misprint, and is left out.
PRINTED = {
    1: [0.3471, 0.0894, 0.0548, 0.0102, 0.1560, 0.0532, 0.2787, 0.2639],
    2: [0.1198, 0.5995, 0.0911, 0.2849, 0.4176, 0.2333],
    3: [0.0689, 1.0065, 0.1283, 0.9630, None, 1.0025],
    4: [0.0937, 0.0954, 0.0965, 0.0966],
}


def averaged(example, sizes, models, replications):
    """Return each model's risks, averaged over the sizes, and their standard errors."""
    tables = pd.concat(
        sh.simulate(
            sh.designs.sinha_hart(example, q),
            models,
            replications,
            1000 * example + q,
            -1,
            alpha=None,
        )
        for q in sizes
    )
    errors = np.sqrt(
        (tables.filter(like="_se") ** 2).groupby("model", sort=False).mean() / len(sizes)
    )
    return tables.groupby("model", sort=False).mean().assign(**errors)


def show(number, columns, measure):
    cells = {
        name: [cell(x, se) for x, se in zip(table[measure], table[f"{measure}_se"], strict=True)]
        for name, table in columns.items()
    }
    first = next(iter(columns.values()))
    table = pd.DataFrame(cells, first.index)[first[measure].notna()]
    table.loc["Mixture, as printed"] = [str(x or "") for x in PRINTED[number]]
    print_table(f"Table {number}", table)


def main(replications=20):
    yardsticks = {"Raw": raw, "Oracle": oracle}
    show(1, {x: averaged(x, SMALL, yardsticks | RULES, replications) for x in range(1, 9)}, "risk")
    # The captions of Tables 2 and 3 give the sizes of Table 1, but the entries are for these.
    models, fewer = yardsticks | WITH_REPLICATES, max(replications // 3, 2)
    unknown = {x: averaged(x, LARGE, models, fewer) for x in range(9, 15)}
    show(2, unknown, "risk")
    show(3, unknown, "variance_risk")
    models = {x: sh.spec(sh.NIGMixture, concentration=x, fit=SHORT) for x in (0.1, 10, 50, 100)}
    found = averaged(11, SMALL, models, fewer)
    table = {
        name: [cell(row[x], row[f"{x}_se"]) for _, row in found.iterrows()]
        for name, x in {"Means": "risk", "Variances": "variance_risk"}.items()
    }
    print_table("Table 4", pd.DataFrame(table | {"Means, as printed": PRINTED[4]}, found.index).T)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
