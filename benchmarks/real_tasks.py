"""Auto on real prediction tasks: fitted to a first sample, and scored on a second.

The tasks, their sources and the baselines are in the folder ``reference/real`` of the reference
data.
"""

import numpy as np
import pandas as pd
from measure import print_table, reference_path

import shrinkage as sh
from shrinkage.errors import collected_warnings

#: In the first, luck in one season decides who bats in the next. The second is too small to judge
#: by.
CAUTIONS = ["mlb_average", "nc_sids"]


def task(d, **options):
    """Return the model; the second sample's values, noise and weights; and any counts."""
    if "s1" in d:
        y = d["s2"] / d["n2"]
        scoring = y, y * (1 - y) / (d["n2"] - 1), d["n2"] * (d["n2"] > 1)
        return sh.Auto.from_binomial(d["s1"], d["n1"], **options), scoring, (d["s1"], d["n1"])
    if "c1" in d:
        scoring = d["c2"] / d["e2"], d["c2"] / d["e2"] ** 2, d["e2"]
        return sh.Auto.from_poisson(d["c1"], d["e1"], **options), scoring, (d["c1"], d["e1"])
    if "mean1" in d:
        variance = d["sd1"] ** 2
        variance = variance.where(d["n1"] > 1, variance[d["n1"].isin([2, 3])].mean())
        scoring = d["mean2"], variance / d["n2"], d["n2"]
        return sh.Auto.from_summary(d["mean1"], d["sd1"], d["n1"], **options), scoring, None
    model = sh.Auto(d["y1"], d["se1"], d.get("df1"), variance_trend=d.get("x_expr"), **options)
    return model, (d["y2"], d["se2"] ** 2, np.ones(len(d))), None


def scored(name, **options):
    with collected_warnings():
        model, (y, noise, weight), counts = task(
            pd.read_csv(reference_path(f"reference/real/{name}.csv")), **options
        )
        estimates = model.fit().params
    loss = np.average(((estimates - y) ** 2 - noise)[weight > 0], weights=weight[weight > 0])
    return loss, np.nan if counts is None else estimates @ counts[1] / counts[0].sum() - 1


if __name__ == "__main__":
    baselines = pd.read_csv(reference_path("reference/real/baselines.csv"), index_col="task")
    rows = {}
    for name, baseline in baselines.iterrows():
        loss, total = scored(name)
        rows[name] = {
            "Baseline": baseline["baseline"],
            "Ratio": round(loss / baseline["loss"], 3),
            "Its se": baseline["ratio_se"],
            "No link": round(scored(name, depends_on_se=False)[0] / baseline["loss"], 3),
            "Total": "" if np.isnan(total) else f"{total:+.2%}",
        }
    table = pd.DataFrame(rows).T
    print_table("Task", table)
    means = np.exp(np.log(table.drop(CAUTIONS)[["Ratio", "No link"]].astype(float)).mean())
    print(f"Geometric means without {' and '.join(CAUTIONS)}:", means.round(3).to_dict())
