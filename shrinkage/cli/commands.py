"""``shrinkage fit`` and ``shrinkage compare``."""

import textwrap
from argparse import Namespace
from functools import partial
from pathlib import Path

from shrinkage.base.spec import Spec, spec
from shrinkage.catalogue import kebab_case, model_named, models_with
from shrinkage.cli import outputs
from shrinkage.cli.inputs import argument_names, columns_used, observations
from shrinkage.cli.wording import reworded
from shrinkage.errors import InputError, collected_warnings
from shrinkage.inputs.observations import Observations
from shrinkage.likelihoods.replicates import Replicates
from shrinkage.output.summary import WIDTH, Summary
from shrinkage.output.text import one_line
from shrinkage.report import page, sentences
from shrinkage.report.findings import Findings
from shrinkage.study import comparison

COMPARED = (
    "risk is the estimated mean squared error{}: smaller is better. excess is how much more it is "
    "than the best model's. An excess under twice excess_se, its standard error, could be chance. "
    "The observed values, with no shrinking, have the risk {:.3g}."
)


def fit(options: Namespace) -> None:
    """Fit a model to a file, write the outputs, and print the findings and the summary."""
    outputs.check_outputs(options.file, {x: getattr(options, x) for x in outputs.SUFFIXES})
    if options.title is not None and options.report is None:
        raise InputError("--title is that of the report, so it needs --report.")
    with collected_warnings(silent=False) as messages:
        data = observations(options)
        if options.threshold is not None:
            data.to_working_scale(options.threshold, "--threshold")
        results = _spec(options, data).run(data, options.seed, progress=None)
        # The summary's pass over the units gives the estimates too.
        summary = results.summary()
        findings = Findings(results, not options.smallest, options.threshold, options.fdr)
        source = columns_used(options)
        answers = sentences.conclusions(findings, source)
    ours = partial(reworded, columns=argument_names(options))
    if options.plot is not None:
        line = findings.threshold
        draw = partial(results.plot_forest, threshold=line, largest=findings.largest)
        outputs.write_plot(draw, options.plot)
    if options.report is not None:
        name = "standard input" if options.file == "-" else Path(options.file).name
        title = f"Estimates and ranks: {name}" if options.title is None else options.title
        page.write(findings, options.report, title, source=source, warnings=messages, reworded=ours)
    if options.output is not None:
        outputs.write_table(findings.table(), options.output)
    if options.save is not None:
        results.save(options.save)
    summary.notes = list(map(ours, summary.notes))
    filled = [textwrap.fill(one_line(x), WIDTH, break_on_hyphens=False) for x in answers]
    parts = [*filled, summary.as_text(), sentences.likely_best(findings)]
    outputs.say("\n\n".join(filter(None, parts)), options.output)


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
    scale = " of the logs" * data.link.geometric
    notes = [COMPARED.format(scale, table.attrs["raw"]), columns_used(options)]
    facts = {"Units": f"{len(data):,}", "Best": table.index[0]}
    outputs.say(Summary("Comparison of models", facts, [table], notes).as_text(), options.output)


def _spec(options: Namespace, data: Observations) -> Spec:
    name, model = options.model, model_named(options.model)
    if data.covariates is not None and "covariates" not in model.features:
        raise InputError(
            f"{name} takes no covariates. These models do: {models_with('covariates')}."
        )
    if options.crossed and "structure" not in model.features:
        raise InputError(
            f"{name} cannot take --crossed. These models can: {models_with('structure')}."
        )
    if (
        "replicates" in model.features
        and not isinstance(data.likelihood, Replicates)
        and not options.pooled
    ):
        raise InputError(
            f"{name} needs replicates: give --value and --unit, or --mean, --sd and --n."
        )
    chosen = {} if options.likelihood is None else {"likelihood": options.likelihood}
    if options.depends_on_se is not None:
        if name != "auto":
            raise InputError(f"--depends-on-se is for the model auto, and not for {name}.")
        chosen["depends_on_se"] = options.depends_on_se == "yes"
    return spec(model, **chosen)
