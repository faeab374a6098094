"""Redo Table 1 of Crowley (1993): the product estimate's loss less that of three others.

Exits with an error if an entry is more than three combined standard errors from its reference.
"""

import sys

import numpy as np

import shrinkage as sh

MODELS = {
    "Product": sh.spec(sh.ProductPartition, fit={"draws": 1000, "burn": 100, "chains": 1}),
    "MLE": lambda sample: sample.endog,
    "EB": sh.spec(sh.NormalNormal, fit={"method": "moments"}),
    "Mixture": sh.spec(sh.NPMLE, equal_weights=True),
}

# Each row's differences from the MLE, EB and the mixture estimate, with their standard errors, as
# printed. A bare number is an independent implementation's value over 400 samples: it stands for
# an entry that is illegible in our copy of the report, or that does not reproduce (row 25).
TABLE = [
    [(-18.2, 0.7), (0.0, 0.1), -0.8],
    [(-17.4, 0.7), (-0.1, 0.1), (-0.7, 0.2)],
    [(-15.5, 0.7), (-0.6, 0.1), (-0.8, 0.2)],
    [(-14.0, 0.7), -2.1, -0.3],
    [(-14.6, 0.7), (-5.4, 0.3), (0.5, 0.3)],
    [(-17.5, 0.7), (-14.6, 0.5), -0.7],
    [(-14.0, 0.7), (-0.1, 0.1), (-1.1, 0.2)],
    [(-6.7, 0.9), (0.8, 0.3), (-0.5, 0.3)],
    [-6.2, (-1.9, 0.5), (0.1, 0.4)],
    [(-10.7, 0.8), -7.0, -0.4],
    [(-16.8, 0.6), (-16.3, 0.5), (-1.3, 0.2)],
    [(-10.7, 0.8), (-0.1, 0.2), (-0.8, 0.2)],
    [(-7.4, 0.7), (-2.5, 0.3), (-0.9, 0.3)],
    [(-6.3, 0.7), (-3.6, 0.5), (-0.4, 0.3)],
    [(-8.4, 0.5), (-6.7, 0.5), (1.0, 0.4)],
    [(-9.1, 0.8), (0.6, 0.2), (-0.7, 0.3)],
    [(-2.5, 0.8), (1.3, 0.4), (-1.1, 0.3)],
    [(-0.4, 0.8), (1.6, 0.5), (0.7, 0.5)],
    [(-5.5, 0.7), (-4.3, 0.5), (1.1, 0.4)],
    [(-5.2, 0.9), (1.4, 0.3), (-1.1, 0.3)],
    [(-0.4, 0.7), (2.0, 0.4), (-1.1, 0.4)],
    [(0.7, 0.5), (1.9, 0.4), -1.0],
    [(-2.0, 0.4), (-1.2, 0.4), 1.9],
    [(-0.7, 0.7), (2.5, 0.5), (-1.9, 0.4)],
    [(1.8, 0.5), (2.8, 0.4), -4.6],
]
UNITS, RECOMPUTED_SAMPLES = 20, 400


def compare_row(row, samples, n_jobs=1):
    """Yield the column, our mean and its error, the reference, and their distance in errors."""
    runs = sh.simulate(
        sh.designs.crowley(row), MODELS, samples, row, n_jobs, alpha=None, detail=True
    )
    losses = UNITS * runs["risk"].unstack()
    for column, entry in zip(list(MODELS)[1:], TABLE[row - 1], strict=True):
        values = losses["Product"] - losses[column]
        if not isinstance(entry, tuple):
            entry = entry, values.std() / np.sqrt(RECOMPUTED_SAMPLES)
        distance = (values.mean() - entry[0]) / np.hypot(entry[1], values.sem())
        yield column, values.mean(), values.sem(), entry[0], distance


def main(samples=150):
    worst = 0
    for row in range(1, len(TABLE) + 1):
        cells = list(compare_row(row, samples, n_jobs=-1))
        worst = max(worst, *(abs(cell[-1]) for cell in cells))
        print(
            f"{row:2d}",
            *("  {} {:6.2f} ({:.2f}) against {:5.1f}, z {:5.2f}".format(*c) for c in cells),
        )
    print(f"The largest distance is {worst:.2f} combined standard errors.")
    return int(worst > 3)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
