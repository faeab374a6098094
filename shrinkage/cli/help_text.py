"""The introduction, the examples and the list of models in ``--help``."""

from shrinkage import catalogue

UNITS = """\
A unit is one of the things that are compared, such as a school or an A/B test.
Its observed value is its true value plus luck. The command estimates each true
value from the unit's own data and from what is usual for the others."""

EXAMPLES = """\
examples, by what the file has:
  estimates and their standard errors
    shrinkage fit schools.csv --estimate gain --se se --label school --report schools.html
  estimates and their variances, as metafor writes them
    shrinkage fit trials.csv --estimate yi --variance vi --covariates latitude
  coefficients and their t statistics
    shrinkage fit funds.csv --estimate alpha --t t --df 58
  odds ratios with confidence limits, to pool in a meta-analysis
    shrinkage fit trials.csv --estimate OR --lower low --upper high --ratio \\
        --model hierarchical-normal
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
  one row for each pupil, allowing for earlier scores, with schools in districts
    shrinkage fit pupils.csv --value score --unit school --adjust 'pretest + age' --group district
  one row for each rating, allowing for harsh and lenient raters
    shrinkage fit ratings.csv --value rating --unit lecturer --crossed student
  replicates under two conditions
    shrinkage fit genes.tsv --replicates t1 t2 t3 --control-replicates c1 c2 c3
"""

MODELS = {
    "auto": "learns from the data how the true values vary; start here",
    "normal-normal": "bell-shaped true values: the usual random-effects model",
    "hierarchical-normal": "bell-shaped, with their spread in doubt; suits a meta-analysis",
    "npmle": "true values of any shape; suits thousands of units",
    "point-normal": "many true values are exactly 0, and the rest are bell-shaped",
    "point-laplace": "many true values are exactly 0, and a few may be far out",
    "point-exponential": "many true values are exactly 0, and the rest are positive",
    "horseshoe": "most true values are near 0, and a few are large",
    "adaptive-shrinkage": "true values of any shape with one peak, as in ashr",
    "product-partition": "clusters of units with equal true values (Crowley)",
    "shuffle": "the true values are a fixed set, in an unknown order (van Zwet)",
    "nig-mixture": "means and variances that may depend on each other (Sinha and Hart)",
    "double-shrinkage": "shrinks the variances, then the means; needs replicates",
    "james-stein": "shrinks every unit by the same share; for equal errors",
    "efron-morris": "shrinks noisier units more, by Efron and Morris's rule",
    "sure": "shrinks by the amount that gives the least estimated error",
    "group-linear": "shrinks each unit towards those with similar standard errors",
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
