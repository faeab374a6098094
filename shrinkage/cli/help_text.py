"""The examples and the list of models in ``--help``."""

from shrinkage import catalogue

EXAMPLES = """\
examples, by what the file has:
  estimates and their standard errors
    shrinkage fit schools.csv --estimate gain --se se --label school --report schools.html
  estimates and their variances, as metafor writes them
    shrinkage fit trials.csv --estimate yi --variance vi --covariates latitude
  coefficients and their t statistics
    shrinkage fit funds.csv --estimate alpha --t t --df 58
  odds ratios with confidence limits
    shrinkage fit trials.csv --estimate OR --lower low --upper high --ratio
  observed and expected deaths
    shrinkage fit hospitals.xlsx --events deaths --exposure expected --threshold 1 --smallest
  successes out of trials
    shrinkage fit players.csv --successes hits --trials at_bats
  A/B tests, or trials with two arms
    shrinkage fit tests.csv --successes orders_b --trials users_b \\
        --control-successes orders_a --control-trials users_a --effect ratio
  each group's mean, standard deviation and size
    shrinkage fit wards.csv --mean stay --sd sd --n patients
  one row for each observation
    shrinkage fit pupils.csv --value score --unit school
  the same, allowing for each pupil's intake, with schools in districts
    shrinkage fit pupils.csv --value score --unit school --adjust 'prior + fsm' --group district
  replicates under two conditions
    shrinkage fit genes.tsv --replicates t1 t2 t3 --control-replicates c1 c2 c3
"""

MODELS = {
    "auto": "averages many shapes of prior, and allows for its doubt; start here",
    "normal-normal": "one normal prior: the usual random-effects model",
    "hierarchical-normal": "the same, fully Bayesian; suits a few units",
    "npmle": "a prior of any shape; suits thousands of units",
    "point-normal": "many true values are exactly 0, and the rest are normal",
    "point-laplace": "the same, with heavier tails",
    "point-exponential": "many true values are exactly 0, and the rest are positive",
    "horseshoe": "most true values are near 0, and a few are large",
    "adaptive-shrinkage": "any prior with one peak, as in ashr",
    "product-partition": "clusters of units with equal true values (Crowley)",
    "shuffle": "the true values are a fixed set, in an unknown order (van Zwet)",
    "nig-mixture": "means and variances that may depend on each other (Sinha and Hart)",
    "double-shrinkage": "shrinks the variances, then the means; needs replicates",
    "james-stein": "shrinks every unit by the same share; for equal errors",
    "efron-morris": "Efron and Morris's rule for unequal errors",
    "sure": "the linear rule with the least estimated error",
    "group-linear": "a linear rule for each band of standard errors",
}


def model_names() -> list[str]:
    """Name the models that the command can fit, the most useful first."""
    able = {
        catalogue.kebab_case(name)
        for name, model in catalogue.models().items()
        if not {"counts", "given prior"} & model.features
    }
    return [*(x for x in MODELS if x in able), *sorted(able - set(MODELS))]


def models() -> str:
    """List the models, with a line on each."""
    return "models:\n" + "\n".join(f"  {x:<21} {MODELS.get(x, '')}" for x in model_names())
