"""Redo Table 1 of Crowley (1993): the product estimate's loss less that of the MLE and of EB.

Exits with an error if an entry is more than three combined standard errors from its reference.
"""

import sys
import warnings

import numpy as np

import shrinkage as sh

# The true means as {value: count}; then the differences from the MLE and from EB, each with its
# standard error, as printed. None marks an entry that is illegible in our copy of the report.
TABLE = [
    ({0: 20}, (-18.2, 0.7), (0.0, 0.1)),
    ({0: 19, 1: 1}, (-17.4, 0.7), (-0.1, 0.1)),
    ({0: 19, 2: 1}, (-15.5, 0.7), (-0.6, 0.1)),
    ({0: 19, 3: 1}, (-14.0, 0.7), None),
    ({0: 19, 4: 1}, (-14.6, 0.7), (-5.4, 0.3)),
    ({0: 19, 10: 1}, (-17.5, 0.7), (-14.6, 0.5)),
    ({0: 10, 1: 10}, (-14.0, 0.7), (-0.1, 0.1)),
    ({0: 10, 2: 10}, (-6.7, 0.9), (0.8, 0.3)),
    ({0: 10, 3: 10}, None, (-1.9, 0.5)),
    ({0: 10, 4: 10}, (-10.7, 0.8), None),
    ({0: 10, 10: 10}, (-16.8, 0.6), (-16.3, 0.5)),
    ({0: 14, 1: 3, 2: 3}, (-10.7, 0.8), (-0.1, 0.2)),
    ({0: 14, 2: 3, 4: 3}, (-7.4, 0.7), (-2.5, 0.3)),
    ({0: 14, 3: 3, 6: 3}, (-6.3, 0.7), (-3.6, 0.5)),
    ({0: 14, 4: 3, 8: 3}, (-8.4, 0.5), (-6.7, 0.5)),
    ({0: 6, 1: 7, 2: 7}, (-9.1, 0.8), (0.6, 0.2)),
    ({0: 6, 2: 7, 4: 7}, (-2.5, 0.8), (1.3, 0.4)),
    ({0: 6, 3: 7, 6: 7}, (-0.4, 0.8), (1.6, 0.5)),
    ({0: 6, 4: 7, 8: 7}, (-5.5, 0.7), (-4.3, 0.5)),
    (dict.fromkeys([0, 1, 2, 3], 5), (-5.2, 0.9), (1.4, 0.3)),
    (dict.fromkeys([0, 2, 4, 6], 5), (-0.4, 0.7), (2.0, 0.4)),
    (dict.fromkeys([0, 3, 6, 9], 5), (0.7, 0.5), (1.9, 0.4)),
    (dict.fromkeys([0, 4, 8, 12], 5), (-2.0, 0.4), (-1.2, 0.4)),
    (dict.fromkeys(range(6), 3) | {6: 2}, (-0.7, 0.7), (2.5, 0.5)),
    (dict.fromkeys(range(0, 12, 2), 3) | {12: 2}, (1.8, 0.5), (2.8, 0.4)),
]

# For those entries, an independent implementation's values over 400 samples, by (row, column).
# Their standard errors are taken to be ours at that many samples.
RECOMPUTED, RECOMPUTED_SAMPLES = {(4, "EB"): -2.1, (9, "MLE"): -6.2, (10, "EB"): -7.0}, 400


def loss_differences(design, samples, rng):
    """Return the product estimate's loss less the MLE's and less EB's, for each sample."""
    theta = np.repeat(list(design), list(design.values()))
    differences = []
    for x in rng.normal(theta, 1, (samples, len(theta))):
        with warnings.catch_warnings(action="ignore", category=sh.ConvergenceWarning):
            product = sh.ProductPartition(x, 1).fit(draws=1000, burn=100, chains=1, rng=rng).params
        empirical_bayes = sh.NormalNormal(x, 1).fit("moments").params
        losses = np.sum((np.array([product, x, empirical_bayes]) - theta) ** 2, axis=1)
        differences.append(losses[0] - losses[1:])
    return np.transpose(differences)


def compare_row(row, samples):
    """Yield the column, our mean and its error, the reference, and their distance in errors."""
    design, *printed = TABLE[row - 1]
    ours = loss_differences(design, samples, np.random.default_rng(row))
    for column, values, entry in zip(["MLE", "EB"], ours, printed, strict=True):
        sd = values.std(ddof=1)
        reference, error = entry or (RECOMPUTED[row, column], sd / np.sqrt(RECOMPUTED_SAMPLES))
        own_error = sd / np.sqrt(samples)
        distance = (values.mean() - reference) / np.hypot(error, own_error)
        yield column, values.mean(), own_error, reference, distance


def main(samples=400):
    worst = 0
    for row in range(1, len(TABLE) + 1):
        cells = list(compare_row(row, samples))
        worst = max(worst, *(abs(cell[-1]) for cell in cells))
        print(
            f"{row:2d}",
            *("  {} {:6.2f} ({:.2f}) against {:5.1f}, z {:5.2f}".format(*c) for c in cells),
        )
    print(f"The largest distance is {worst:.2f} combined standard errors.")
    return int(worst > 3)


if __name__ == "__main__":
    sys.exit(main())
