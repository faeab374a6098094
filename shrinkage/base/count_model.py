"""The base of the models for counts of categories."""

from collections.abc import Mapping
from typing import Any, Self

from shrinkage._typing import Floats, Labels, Missing, Numbers
from shrinkage.base.model import Model
from shrinkage.errors import NotSupportedError
from shrinkage.inputs.counts import observe_multinomial
from shrinkage.inputs.observations import Observations
from shrinkage.likelihoods.base import Likelihood
from shrinkage.likelihoods.poisson import Multinomial
from shrinkage.results.core import Results


class CountResults(Results):
    """`Results` for the probabilities of categories.

    In `prob_best_next`, `n_new` is the size of one new sample from all categories.
    """

    @property
    def unseen_mass(self) -> float:
        """The estimated total probability of the categories that were not seen."""
        return float(self._fit.hyperparams["unseen_mass"])


class CountModel(Model):
    """A multinomial sample.

    Parameters
    ----------
    counts : array_like
        How often each category was seen; 0 is allowed.
    labels, missing
        See `Model`.
    """

    def __init__(
        self, counts: Numbers, *, labels: Labels | None = None, missing: Missing = "raise"
    ) -> None:
        checked = observe_multinomial(counts, labels=labels, missing=missing)
        super().__init__(checked, checked.se, likelihood="exact")
        checked.require(checked.informative, 2, type(self).__name__)

    def _can_be_exact(self, source: Likelihood) -> bool:
        return True

    @property
    def counts(self) -> Floats:
        """The checked counts (read-only)."""
        assert isinstance(self.data.likelihood, Multinomial)
        return self.data.likelihood.events

    @classmethod
    def _from_checked(cls, checked: Observations, options: Mapping[str, Any]) -> Self:
        raise NotSupportedError(f"{cls.__name__} takes counts alone: call {cls.__name__}(counts).")
