"""The small tables of the papers and the vignettes."""

from importlib import resources

import pandas as pd

from shrinkage.errors import InputError

__all__ = ["SOURCES", "load"]

SOURCES = {
    "batting_1970": "Efron and Morris (1975), Table 1",
    "bcg": "Colditz et al. (1994), as in the R package metadat",
    "chi_square_sizes": "Efron and Morris (1975), Table 5",
    "eight_schools": "Rubin (1981)",
    "exercise": "Deely and Johnson (1997), Table 1",
    "sids": "Cressie and Read (1985), as in the R package spData",
    "toxoplasmosis": "Efron and Morris (1975), Table 3",
}


def load(name: str) -> pd.DataFrame:
    """Load one of the bundled data sets.

    Parameters
    ----------
    name : str
        One of the keys of `SOURCES`:

        - ``"batting_1970"``: player, hits, at_bats, remainder_average, remainder_at_bats
        - ``"bcg"``: trial, vaccinated_cases, vaccinated, control_cases, controls, latitude
        - ``"chi_square_sizes"``: m, rejections, trials, size, se, true_size
        - ``"eight_schools"``: school, effect, se
        - ``"exercise"``: group, n, mean, sd
        - ``"sids"``: county; then births, deaths and nonwhite_births, ending in _1974 and _1979
        - ``"toxoplasmosis"``: city, rate, se

    Returns
    -------
    DataFrame
        A fresh copy, with its source in ``attrs["source"]``.

    Examples
    --------
    >>> sh.datasets.load("toxoplasmosis").head(2)
       city   rate     se
    0     1  0.293  0.304
    1     2  0.214  0.039
    """
    if name not in SOURCES:
        raise InputError(f"There is no data set {name!r}. Choose from: {', '.join(SOURCES)}.")
    with resources.files("shrinkage.data").joinpath(f"{name}.csv").open("rb") as file:
        table = pd.read_csv(file)
    table.attrs["source"] = SOURCES[name]
    return table
