"""From the command's options and its file to checked data, and to words for what they are."""

from argparse import Namespace

from shrinkage.cli.columns import ROLES, Columns
from shrinkage.cli.layouts import layout_of
from shrinkage.inputs import sources
from shrinkage.inputs.formula import with_covariates
from shrinkage.inputs.observations import Observations

#: What the printout calls each option's column.
NOUNS = {
    "estimate": "estimates",
    "formula": "formula",
    "se": "standard errors",
    "variance": "variances",
    "t": "t statistics",
    "df": "degrees of freedom",
    "lower": "lower limits",
    "upper": "upper limits",
    "successes": "successes",
    "trials": "trials",
    "control_successes": "control successes",
    "control_trials": "control trials",
    "events": "events",
    "exposure": "exposure",
    "mean": "means",
    "sd": "standard deviations",
    "n": "sizes",
    "value": "observations",
    "unit": "units",
    "replicates": "replicates",
    "control_replicates": "control replicates",
    "variance_trend": "variance trend",
    "covariates": "covariates",
    "adjust": "adjusted for",
    "group": "groups",
    "crossed": "crossed with",
    "label": "names",
}


def observations(options: Namespace) -> Observations:
    """Read the file, and check the data in it."""
    layout = layout_of(options)
    columns = Columns(options)
    data = layout.read(columns)
    if columns.groups is not None and not data.groups:
        data = data.with_groups(columns.groups, options.missing)
    if options.crossed and "structure" not in data.structures:
        data = data.with_structure(columns.factors, options.missing)
    if options.covariates is not None:
        data = with_covariates(data, options.covariates, columns.covariates(), options.missing)
    return sources.pool_variances(data) if options.pooled and data.records is None else data


def columns_used(options: Namespace) -> str:
    """Say which column served as what."""
    given = {noun: x for name, noun in NOUNS.items() if (x := getattr(options, name)) is not None}
    listed = (f"{noun} {_quoted(x)}" for noun, x in given.items())
    return f"The columns used: {'; '.join(listed)}."


def argument_names(options: Namespace) -> dict[str, str]:
    """Return the user's column for each argument that the library's messages may name."""
    own = {x: name for x in ROLES if isinstance(name := getattr(options, x), str)}
    sides = {"endog": "estimate", "counts": "events", "values": "value"}
    names = own | {x: own[option] for x, option in sides.items() if option in own}
    return names | ({} if options.unit is None else {"units": "/".join(options.unit)})


def _quoted(value: str | float | list[str]) -> str:
    if isinstance(value, list):
        return ", ".join(map(repr, value))
    return repr(value) if isinstance(value, str) else f"{value:g}"
