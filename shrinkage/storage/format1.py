"""Format 1, which named the classes and private fields of version 0.1.0, turned into format 2.

This module knows only those old names and the names of format 2, so no later renaming touches it.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from shrinkage.storage.archive import Arrays

Fields = dict[str, Any]
NAN = ["float", "nan"]

#: The classes whose fields keep their names, less any underscore: each one's form, and those
#: fields.
CARRIED = {
    "base.rows:Rows": ("rows", "labels index kept leader"),
    "base.observations:Covariates": ("covariates", "matrix names recipe"),
    "base.recipe:Recipe": ("formula", "formula table"),
    "base.spec:Spec": ("spec", "model options fit_options"),
    "inference.clusters:Clustering": (
        "drawn_clusters",
        "labels n_clusters is_fitted exact columns",
    ),
    "inference.diagnostics:Diagnostics": ("diagnostics", "r_hat ess mcse traces"),
    "inference.intervals:NormalInterval": ("fixed_intervals", "centre sd squared ceiling"),
    "inference.membership:AveragedPartitions": ("average_clusters", "parts weights"),
    "inference.membership:Membership": ("components", "posterior size"),
    "learned.priors:Normals": ("normal_mixture", "weight location scale"),
    "learned.priors:Uniforms": ("uniform_mixture", "weight location scale"),
    "learned.priors:HalfUniforms": ("half_uniform_mixture", "weight location scale"),
    "learned.priors:Laplaces": ("laplace_mixture", "weight location scale"),
    "learned.smooth:Smoother": ("smooth_intervals", "y se"),
    "models.adaptive_shrinkage:AdaptiveShrinkage": ("adaptive_shrinkage", "data mode components"),
    "models.auto:Auto": ("auto", "data candidates depends_on_se null"),
    "models.double_shrinkage:DoubleShrinkage": ("double_shrinkage", "data"),
    "models.efron_morris:EfronMorris": ("efron_morris", "data target"),
    "models.efron_morris:_Factor": ("unequal_factor", "least_variance unit score count"),
    "models.good_turing:GoodTuring": ("good_turing", "data smooth"),
    "models.group_linear:BinnedRule": ("binned_rule", "lowest rules overall"),
    "models.group_linear:GroupLinear": ("group_linear", "data bins"),
    "models.hierarchical_normal:HierarchicalNormal": (
        "hierarchical_normal",
        "data target mean_prior tau_prior",
    ),
    "models.hierarchical_normal:_FittedPrior": ("nodes_prior", "target nodes coarse"),
    "models.hierarchical_normal.priors:NormalMeanPrior": ("normal_mean_prior", "mean covariance"),
    "models.james_stein:JamesStein": ("james_stein", "data target blocked members"),
    "models.james_stein.block:Block": (
        "stein_block",
        "rule form n_units squares shrinkage unbiased_risk least_leverage",
    ),
    "models.james_stein.block:LimitedFactor": ("limited_factor", "value longest root"),
    "models.james_stein.risk:SteinForm": ("stein_rule", "free constant limit positive_part"),
    "models.nig_mixture:NIGMixture": ("nig_mixture", "data given"),
    "models.nig_mixture.predictive:PooledMixture": (
        "nig_prior",
        "weight m lam alpha beta member_variance n telling",
    ),
    "models.nig_mixture.predictive:_NewUnits": ("under_nig", "prior y v"),
    "models.normal_normal:NormalNormal": ("normal_normal", "data target"),
    "models.npmle:NPMLE": ("npmle", "data equal_weights"),
    "models.point_priors:PointLaplace": ("point_laplace", "data mode"),
    "models.point_priors:PointNormal": ("point_normal", "data mode"),
    "models.product_partition:ProductPartition": (
        "product_partition",
        "data mu0 sigma0_sq m fewest",
    ),
    "models.product_partition.exact:ExactPosterior": ("exact_partitions", "y v hyper"),
    "models.product_partition.prior:ClusterPrior": (
        "cluster_prior",
        "hyper clusters relevance typical_variance",
    ),
    "models.product_partition.prior:Clusters": ("clusters", "size centre variance"),
    "models.product_partition.prior:Hyperparameters": ("crowley", "mu0 sigma0_sq log_m"),
    "models.product_partition.prior:_NewUnits": ("under_clusters", "prior y v"),
    "models.shuffle:Shuffle": ("shuffle", "data members"),
    "models.shuffle.multinomial:ShuffleMultinomial": ("shuffle_multinomial", "data"),
    "models.sure:SURE": ("sure", "data free_target monotone"),
    "models.sure:StepFactor": ("step_factor", "lowest values"),
    "normal_prior.calibration:TrendCalibration": ("trend_intervals", "typical counted coef"),
    "normal_prior.rule:CommonFactor": ("common_factor", "value"),
    "normal_prior.rule:LinearRule": ("linear_rule", "target coef root factor tau2 nodes"),
    "normal_prior.rule:NormalFactor": ("normal_factor", "tau2"),
    "normal_prior.rule:RulePosterior": (
        "rule_normals",
        "mean own_sd loadings block shrinkage doubt",
    ),
    "normal_prior.rule:Tau2Nodes": ("tau2_nodes", "tau2 weight"),
    "normal_prior.target:Target": ("target", "fixed names"),
    "posterior.atoms:AtomPosterior": ("atoms", "values probability labels mean"),
    "posterior.averaged:AveragedPosterior": ("average", "parts weights"),
    "posterior.chain:ChainPosterior": ("drawn_partitions", "mean sd draws"),
    "posterior.chain:ClusterDraws": ("cluster_draws", "labels mean sd"),
    "posterior.gaussian:GaussianPosterior": ("normals", "mean own_sd loadings block"),
    "posterior.hierarchical:HierarchicalPosterior": (
        "under_nodes",
        "y variance design nodes coarse",
    ),
    "posterior.hierarchical:HyperNodes": ("nodes", "weight tau2 coef root"),
    "posterior.joined:JoinedPosterior": ("joined", "fitted rest is_fitted"),
    "posterior.normal_gamma:MixtureDraws": ("nig_draws", "labels m lam alpha beta count"),
    "posterior.normal_gamma:NormalGammaPosterior": ("drawn_nig", "mean sd samples draws position"),
    "posterior.normal_gamma:Samples": ("samples", "y n spread known"),
}
CARRIED |= {
    old: (form, "model data fit")
    for old, form in {
        "base.results:Results": "results",
        "base.count_model:CountResults": "count_results",
        "learned.results:LearnedResults": "learned_results",
        "learned.results:SparseResults": "sparse_results",
        "models.auto:AutoResults": "auto_results",
        "models.hierarchical_normal.results:HierarchicalNormalResults": "hierarchical_results",
        "models.james_stein:JamesSteinResults": "stein_results",
        "models.nig_mixture.results:NIGMixtureResults": "nig_results",
        "models.shuffle.results:ShuffleResults": "shuffle_results",
        "models.shuffle.multinomial:ShuffleMultinomialResults": "shuffle_count_results",
    }.items()
}
FITS = {
    "base.fit:Fit": "fit",
    "learned.results:LearnedFit": "learned_fit",
    "models.auto:AutoFit": "auto_fit",
    "models.hierarchical_normal.results:HierarchicalFit": "hierarchical_fit",
    "models.james_stein:SteinFit": "stein_fit",
    "models.nig_mixture.results:MixtureFit": "nig_fit",
    "models.shuffle.assembly:ShuffleFit": "shuffle_fit",
}

#: The fields that format 1 lacks.
ADDED = {"depends_on_se": None, "null": NAN}
ADDED_TO_FITS = {"plug_in": None, "plug_in_prior": None, "estimates_plug_in": False, "null": NAN}

#: The log sd that stood for a point mass, and the range of variances that counted as features.
ATOM, VARIANCE_RANGE = -300.0, (1e-2, 30.0)


class Migration:
    """Rewrites the `objects` of format 1 as `parts`."""

    def __init__(self, objects: list[Any], root: Any, arrays: Arrays) -> None:
        self.parts: list[Any] = []
        self._objects, self._root, self._arrays = objects, root, arrays
        self._done: dict[int, Any] = {}
        self._special: dict[str, Callable[[Fields], Any]] = {
            "base.observations:Observations": self._data,
            "learned.priors:Independent": self._under_mixture,
            "models.auto.frame:Frame": self._frame,
            "models.auto.posterior:AveragedPrior": self._auto_prior,
            "models.auto.posterior:UnderCandidate": self._under_candidate,
            "models.auto.stacking:_Stack": self._stack,
            "posterior.dirichlet:DirichletPosterior": self._dirichlet,
        }

    def node(self, node: Any) -> Any:
        """Return a node in format 2."""
        match node:
            case ["array", number, _]:
                return ["array", number]
            case ["class", name]:
                return ["model", CARRIED[name][0]]
            case ["object", number]:
                if number not in self._done:
                    self._done[number] = self._converted(node)
                return self._done[number]
            case [kind, *parts]:
                return [kind, *map(self.node, parts)]
        return node

    def _converted(self, node: Any) -> Any:
        name, old = self._objects[node[1]]["class"], self._fields(node)
        if name in self._special:
            return self._special[name](old)
        if name in FITS:
            return self._fit(FITS[name], old)
        if name not in CARRIED:
            raise ValueError(f"it names {name!r:.60}, which is no class of format 1")
        form, names = CARRIED[name]
        return self._part(form, **{x: self.node((ADDED | old)[x]) for x in names.split()})

    def _fields(self, node: Any) -> Fields:
        return {name.lstrip("_"): x for name, x in self._objects[node[1]]["fields"].items()}

    def _part(self, form: str, /, **fields: Any) -> Any:
        self.parts.append({"form": form, "fields": fields})
        return ["part", len(self.parts) - 1]

    def _nodes(self, old: Fields, names: str) -> Fields:
        return {name: self.node(old[name]) for name in names.split()}

    def _array(self, node: Any) -> np.ndarray:
        return self._arrays[node[1]]

    def _normal(self, old: Fields, n: Any = None) -> Any:
        return self._part("normal", **self._nodes(old, "y se"), n=n, absent=None)

    def _data(self, old: Fields) -> Any:
        rest = self._nodes(old, "rows covariates notes")
        return self._part("data", likelihood=self._likelihood(old), **rest)

    def _likelihood(self, old: Fields) -> Any:
        if old["counts"] is not None:
            own = self._fields(old["counts"])
            return self._part(
                "multinomial" if own["multinomial"] else "poisson",
                events=self.node(own["counts"]),
                exposure=self.node(own["exposure"]),
                link=["link", "identity"],
                highest=1.0,
            )
        if old["binomial"] is not None:
            own = self._fields(old["binomial"])
            original = self._part(
                "binomial",
                events=self.node(own["successes"]),
                link=["link", "arcsine"],
                **self._nodes(own, "trials offset"),
            )
        elif old["replicates"] is None:
            return self._normal(old)
        elif (own := self._fields(old["replicates"]))["pooled"]:
            return self._normal(old, self.node(own["n"]))
        else:
            n, add = self._array(own["n"]), self._arrays.add
            original = self._part(
                "replicates",
                y=self.node(old["y"]),
                se=add(self._array(own["sd"]) / np.sqrt(n)),
                df=add(n - 1),
                trend=None,
                prior=None,
                absent=None,
                symmetric=False,
            )
        return self._part("normal_approximation", original=original)

    def _fit(self, form: str, old: Fields) -> Any:
        fields = {name: self.node(x) for name, x in old.items() if name != "calibration"}
        fields |= ADDED_TO_FITS | {"calibration": self._calibration(old["calibration"])}
        if self._objects[self._root[1]]["class"].endswith("SparseResults"):
            fields["null"] = float(self._array(self._fields(old["prior"])["location"])[0])
        return self._part(form, **fields)

    def _calibration(self, node: Any) -> Any:
        if node is not None and self._objects[node[1]]["class"].endswith(":AveragedPrior"):
            return self._part("wider_prior_intervals", prior=self.node(node))
        return self.node(node)

    def _stack(self, old: Fields) -> Any:
        calibrations = ["list", *map(self._calibration, old["calibrations"][1:])]
        exact = ["list", *[False] * (len(calibrations) - 1)]
        rest = self._nodes(old, "priors variances weights")
        return self._part("stack", calibrations=calibrations, exact=exact, **rest)

    def _dirichlet(self, old: Fields) -> Any:
        return self._part(
            "dirichlet", concentration=self.node(old["own"]), **self._nodes(old, "size mean")
        )

    def _under_mixture(self, old: Fields) -> Any:
        return self._part(
            "under_mixture", prior=self.node(old["prior"]), likelihood=self._normal(old)
        )

    def _frame(self, old: Fields) -> Any:
        kept = self._nodes(
            old, "centre scale typical middle rotation pilot feature_mean feature_sd"
        )
        none, limits = self._arrays.add(np.empty(0)), self._arrays.add(np.array(VARIANCE_RANGE))
        return self._part("frame", **kept, variance_range=limits, size_range=none, knots=none)

    def _under_candidate(self, old: Fields) -> Any:
        whole = self._fields(self._fields(self._root)["data"])
        rest = self._nodes(whole, "rows covariates notes")
        data = self._part("data", likelihood=self._normal(old), **rest)
        return self._part(
            "under_average", prior=self._candidate(old["candidate"], old["frame"]), data=data
        )

    def _auto_prior(self, old: Fields) -> Any:
        priors = [self._candidate(x, old["frame"]) for x in old["candidates"][1:]]
        nones = ["list", *[None] * len(priors)]
        prior = self._part(
            "stack",
            priors=["list", *priors],
            calibrations=nones,
            variances=nones,
            exact=["list", *[False] * len(priors)],
            weights=self.node(old["weights"]),
        )
        if old["bias"] is None:
            return prior
        return self._part(
            "arcsine_biased", prior=prior, **self._nodes(self._fields(old["bias"]), "rate offset")
        )

    def _candidate(self, candidate: Any, frame: Any) -> Any:
        """Spell out one candidate, with the frame's components for outliers."""
        old, standard = self._fields(candidate), self._fields(frame)
        shape, scale = self._fields(old["shape"]), standard["scale"]
        at, root, end = (
            self._array(old["at"]),
            scale * self._array(old["root"]),
            4 * shape["groups"],
        )
        wide, weight = (self._array(standard[x]) for x in ("escape_sd", "escape_weight"))
        (location, log_sd, logit, gate), none = at[:end].reshape(-1, 4).T, np.zeros(len(wide))
        arrays = {
            "share": np.ones(1),
            "size": np.array([len(location) + len(wide)]),
            "power": np.array([float(shape["scaled"])]),
            "slopes": scale * at[None, end:],
            "slope_error": root[None, end:],
            "location": scale * np.append(location, none),
            "sd": scale * np.append(np.where(log_sd == ATOM, 0, np.exp(log_sd)), wide),
            "logit": np.append(logit, np.log(weight)),
            "gate": np.append(gate * shape["gated"], none),
            "regular": np.append(np.ones(len(location)), none) > 0,
            "location_error": np.pad(root[:end:4], ((0, len(wide)), (0, 0))),
        }
        nodes = {name: self._arrays.add(x) for name, x in arrays.items()}
        return self._part(
            "average_prior", frame=self.node(frame), null=NAN, steady_outliers=True, **nodes
        )
