"""Auto where the data are tied too, so that a unit's prior alone is a site, on its own effect."""

from contextlib import nullcontext
from dataclasses import replace

import numpy as np

from shrinkage._typing import Floats
from shrinkage.errors import ConvergenceWarning, collected_warnings, warn
from shrinkage.inputs.observations import Observations
from shrinkage.latent.hyperparameters import Settings
from shrinkage.latent.layout import OWN
from shrinkage.latent.linear import LinearModel
from shrinkage.latent.propagation import Cavities, Sites, Step, propagate
from shrinkage.latent.variances import Peak
from shrinkage.latent.working import node_count
from shrinkage.likelihoods.normal import Normal
from shrinkage.likelihoods.residual import OwnEffect
from shrinkage.models.auto.tied import TOLERANCE, Pilot, TiedFit, paired, spreads
from shrinkage.posterior.copula import OwnCavities, UnderOwnCavities
from shrinkage.posterior.tied import TiedNormals
from shrinkage.posterior.tilted import Integrator
from shrinkage.priors.averaged import AveragedPrior
from shrinkage.priors.candidates.averaging import Average
from shrinkage.priors.candidates.shape import Links

#: The candidates are fitted again while the cavities move by this many of their sds, in root mean
#: square. Each round divides a gross outlier's effect on them by about the root of the units.
MOVED, MOST_ROUNDS = 0.25, 12

UNSETTLED = (
    f"Auto's priors and the shared effects had not settled after {MOST_ROUNDS} rounds, so the "
    "estimates and intervals may be wrong. Check the data for gross errors, or use NormalNormal."
)


def fitted(data: Observations, null: float, depends_on_se: Links) -> tuple[TiedFit, Pilot]:
    """Fit the effects and the candidates in turn. `null` is on the working scale."""
    pilot = Pilot(data, without_outliers=False)
    steps, at, ones = _EffectSteps(pilot), pilot.working.peak.at, np.ones((1, len(data)))
    sites, at = Sites(pilot.overall * ones, at[OWN] * ones), at.replaced({OWN: 1})
    if (robust := spreads(pilot.working.adjusted()))[1].any():
        # The pilot's effects have followed an outlier, and would stay where it put them.
        sites = sites._replace(variance=robust[0] ** 2 * ones)
        at = Peak.of(steps.model(sites), "mode").at
    cavities = steps.cavities(sites, np.ones(1), at)[0]
    for again in range(MOST_ROUNDS):
        before = cavities
        with collected_warnings() if again else nullcontext():
            average = Average.fitted(steps.residuals(before), null, depends_on_se)
        mode = average.at_the_mode()
        sites, converged = steps.iterated(mode, sites, at, before)
        at = (peak := Peak.of(steps.model(sites), "mode", None, at)).at
        cavities, normals = steps.cavities(sites, np.ones(1), at)
        moves = (cavities.mean - before.mean) ** 2 / cavities.variance
        moves += np.log(cavities.variance / before.variance) ** 2
        if np.mean(moves[:, data.noisy]) < MOVED**2:
            break
    else:
        converged = False
        warn(UNSETTLED, ConvergenceWarning)
    plug_in = UnderOwnCavities(
        pilot.prior(mode, normals.effects, np.zeros(1, np.intp)), data, cavities, normals
    )
    drawn = average.prior()
    nodes = peak.integrated(None, node_count(steps.base))
    kept, node = np.unique(paired(nodes, drawn.share), return_inverse=True)
    found = steps.cavities(sites, np.bincount(node, drawn.share).astype(float), nodes.at.at(kept))
    posterior = UnderOwnCavities(pilot.prior(drawn, found[1].effects, node), data, *found)
    converged &= pilot.working.converged
    return TiedFit(average, posterior, plug_in, nodes.at.at(kept[node]), converged), pilot


class _EffectSteps:
    """The steps that follow a pilot fit. The own effects here include its overall mean."""

    def __init__(self, pilot: Pilot) -> None:
        self.pilot, self.base, self.data = pilot, pilot.working.model, pilot.data
        self.own = replace(self.data.subset(self.data.noisy).units, covariates=None, terms=())
        self._last: tuple[Sites, Settings, tuple[OwnCavities, TiedNormals]] | None = None

    def model(self, sites: Sites) -> LinearModel:
        """Return the model in which the own effects have these normal priors."""
        return self.base.with_own(sites._replace(y=sites.y - self.pilot.overall))

    def cavities(
        self, sites: Sites, share: Floats, at: Settings
    ) -> tuple[OwnCavities, TiedNormals]:
        """Return the cavities at some nodes, and the normal posterior of the true values."""
        if self._last is not None and self._last[0] is sites and self._last[1] is at:
            return self._last[2]
        model = self.model(sites)
        values = model.posterior(share, at, effects := model.effects(at))
        means = model.layout.of_units(own=False)

        def moments(nodes: slice) -> Floats:
            linear, variance = values.given(nodes)
            own = effects.moments(model.layout.own_effects(linear, means), nodes)
            parts = values.moments(nodes), effects.moments(means, nodes)
            return np.array(
                [
                    parts[0].mean,
                    parts[1].mean,
                    *(x.variance for x in parts),
                    own.variance + variance,
                ]
            )

        value, mean, whole, shared, own = np.hstack(list(effects.each(moments, len(self.data))))
        effect, own = value - mean + self.pilot.overall, np.maximum(own, 1e-12 * sites.variance)
        near = Cavities.of(effect, own, *sites)
        slope = (whole + own - shared) / (2 * own)
        value += slope * (near.mean - effect)
        found = OwnCavities(*near, value, slope, np.maximum(whole - slope**2 * own, 0)), values
        self._last = sites, at, found
        return found

    def residuals(self, cavities: OwnCavities) -> Observations:
        """Return the cavities at one node as data on the units' own effects."""
        near = cavities.mapped(lambda x: x[0, self.data.noisy])
        value = Normal(near.value, np.sqrt(near.value_variance))
        own = OwnEffect(near.mean, np.sqrt(near.variance), self.own.likelihood, value)
        return replace(self.own, likelihood=own)

    def iterated(
        self, own: AveragedPrior, sites: Sites, at: Settings, first: OwnCavities
    ) -> tuple[Sites, bool]:
        """Match the sites to a prior. Its null stays where the `first` cavities put it."""
        used = self.data.noisy
        priors = own.widened(self.own, np.arange(len(self.own)))
        null = (~own.regular & (own.sd == 0))[:, None]
        centre = priors.centre + null * (first.mean - first.value)[:, used]
        wider = null * np.maximum(first.value_variance - first.variance, 0)[:, used]
        priors = replace(priors, centre=centre, scale=np.sqrt(priors.scale**2 + wider))

        def step(sites: Sites) -> Step:
            near, one = self.cavities(sites, np.ones(1), at)[0], np.ones((len(null), 1))
            errors = Normal(near.mean[0, used], np.sqrt(near.variance[0, used]))
            tilted = Integrator(errors).under(priors, 0 * one, one)
            # The integrator's slope is in the prior's mean, which is opposite to the cavity's.
            tilted = tilted._replace(slope=-tilted.slope)
            return Step(sites, Cavities(near.mean, near.variance), tilted, used)

        last, converged = propagate(step, sites, np.sqrt(first.variance[0, used]), TOLERANCE)
        return last.sites, converged
