"""``shrinkage fit``."""

import inspect
import sys
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from shrinkage._typing import Missing
from shrinkage.base.options import as_count
from shrinkage.base.results import Results
from shrinkage.cli import files
from shrinkage.errors import InputError
from shrinkage.report.text import for_spreadsheet, one_line

LISTED = 5
PLOT_FORMATS = (".png", ".pdf", ".svg")

#: A unit stands out if it is at least this many times as likely to be best as an even chance.
STANDS_OUT = 1.5


def fit(
    file: str,
    estimate: str,
    se: str,
    label: str | None,
    model: Any,
    missing: Missing,
    seed: int | None,
    output: str | None,
    plot: str | None,
) -> None:
    """Fit a model to a file, write the outputs, and print the summary."""
    if seed is not None:
        as_count(seed, "--seed", minimum=0)
    if plot is not None and Path(plot).suffix.lower() not in PLOT_FORMATS:
        raise InputError(f"--plot must end in one of {', '.join(PLOT_FORMATS)}; got {plot!r}.")
    if output is not None and Path(output).suffix.lower() not in ("", ".csv", ".txt"):
        raise InputError(f"--output writes CSV, so it should end in .csv; got {output!r}.")
    if estimate == se:
        raise InputError(f"--estimate and --se name the same column, {se!r}.")
    files.check_outputs(file, [path for path in (output, plot) if path not in (None, "-")])

    table = files.read_columns(file, [name for name in (estimate, se, label) if name is not None])
    estimates, errors = (files.to_numbers(table[name], missing) for name in (estimate, se))
    labels = table.index if label is None else pd.Index(table[label])
    options = {"rng": seed} if "rng" in inspect.signature(model.fit).parameters else {}
    results = model(estimates, errors, labels=labels, missing=missing).fit(**options)

    if plot is not None:
        _write_plot(results, plot)
    if output == "-":
        _spreadsheet(results).to_csv(sys.stdout, lineterminator="\n")
    elif output is not None:
        with files.replacing(output) as path:
            _spreadsheet(results).to_csv(path, compression=None)
    # Standard output must hold nothing but the table, if that is where it goes.
    stream = sys.stderr if output == "-" else sys.stdout
    report, encoding = f"{results.summary()}\n\n{_likely_best(results)}", stream.encoding or "utf-8"
    print(report.encode(encoding, "backslashreplace").decode(encoding), file=stream)


def _likely_best(results: Results) -> str:
    # A unit with no data can be the likeliest through its spread alone, which says nothing.
    seen = np.isfinite(results.model.se)
    best, estimates = results.prob_best()[seen], results.params[seen]
    if np.ptp(estimates) <= 1e-6 * results.bse.median() or best.max() < STANDS_OUT * best.mean():
        return "No unit stands out as the likely best."
    top = best.nlargest(LISTED)
    top = top[top >= min(0.0005, top.iloc[0])]
    names = [one_line(label) for label in top.index]
    width = max(map(len, names))
    rows = (f"  {name:<{width}}  {value:.3f}" for name, value in zip(names, top, strict=True))
    return "\n".join(["Most likely best (probability of the largest true value):", *rows])


def _spreadsheet(results: Results) -> pd.DataFrame:
    table = results.summary_frame()
    labels = [for_spreadsheet(str(label)) for label in table.index]
    return table.set_axis(pd.Index(labels, name=for_spreadsheet(table.index.name)))


def _write_plot(results: Results, output: str) -> None:
    from matplotlib import pyplot

    pyplot.switch_backend("agg")
    results.plot_forest()
    with files.replacing(output) as path:
        pyplot.savefig(path, dpi=150, format=Path(output).suffix[1:].lower())
    pyplot.close()
