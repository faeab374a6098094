"""``shrinkage fit`` and ``shrinkage compare``."""

from argparse import Namespace
from pathlib import Path

from shrinkage.base.spec import Spec, spec
from shrinkage.catalogue import kebab_case, model_named, models_with
from shrinkage.cli import outputs
from shrinkage.cli.findings import Findings
from shrinkage.cli.inputs import observations
from shrinkage.cli.page import page
from shrinkage.errors import InputError, collected_warnings
from shrinkage.inputs.observations import Observations
from shrinkage.likelihoods.replicates import Replicates
from shrinkage.report.atomic import replacing
from shrinkage.report.summary import Summary
from shrinkage.study import comparison

COMPARED = (
    "risk is the estimated mean squared error, and excess its distance from the best. An excess "
    "under twice its standard error is no reason to prefer a model. "
    "Not shrinking has the risk {:.3g}."
)


def fit(options: Namespace) -> None:
    """Fit a model to a file, write the outputs, and print the summary."""
    outputs.check_outputs(options.file, {x: getattr(options, x) for x in outputs.SUFFIXES})
    # The report must carry the warnings too, since its reader has not seen them.
    with collected_warnings(silent=False) as messages:
        data = observations(options)
        results = _spec(options, data).run(data, options.seed, progress=None)
    findings = Findings(results, largest=not options.smallest)
    if options.plot is not None:
        outputs.write_plot(results.plot_forest, options.plot)
    if options.report is not None:
        title = "standard input" if options.file == "-" else Path(options.file).name
        text = page(findings, title, messages)
        with replacing(options.report) as path:
            path.write_text(text, encoding="utf-8", errors="backslashreplace")
    if options.output is not None:
        outputs.write_table(results.summary_frame(), options.output)
    outputs.say(f"{results.summary()}\n\n{findings.likely_best()}", options.output)


def compare(options: Namespace) -> None:
    """Estimate each model's risk on a file, write the outputs, and print the table."""
    outputs.check_outputs(options.file, {"output": options.output, "plot": options.plot})
    data = observations(options)
    models = options.models and {name: spec(model_named(name)) for name in options.models}
    table = comparison.compare(data, models=models, rng=options.seed).rename(index=kebab_case)
    if options.plot is not None:
        outputs.write_plot(lambda: comparison.plot_risks(table), options.plot)
    if options.output is not None:
        outputs.write_table(table, options.output)
    notes = [COMPARED.format(table.attrs["raw"])]
    facts = {"Units": f"{len(data):,}", "Best": table.index[0]}
    outputs.say(Summary("Comparison of models", facts, [table], notes).as_text(), options.output)


def _spec(options: Namespace, data: Observations) -> Spec:
    name, model = options.model, model_named(options.model)
    if data.covariates is not None and "covariates" not in model.features:
        able = ", ".join(map(kebab_case, models_with("covariates").split(", ")))
        raise InputError(f"{name} takes no covariates. These models do: {able}.")
    if (
        "replicates" in model.features
        and not isinstance(data.likelihood, Replicates)
        and not options.pooled
    ):
        raise InputError(
            f"{name} needs replicates: give --value and --unit, or --mean, --sd and --n."
        )
    if options.depends_on_se is None:
        return spec(model)
    if name != "auto":
        raise InputError(f"--depends-on-se is for the model auto, and not for {name}.")
    return spec(model, depends_on_se=options.depends_on_se == "yes")
