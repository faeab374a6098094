"""The ``from_`` methods of `Model` that take counts."""

from typing import Literal, Self, Unpack

from shrinkage._typing import Numbers
from shrinkage.base.builder import Builder, of_units
from shrinkage.base.keywords import constructor
from shrinkage.base.options import UnitOptions
from shrinkage.inputs.counts import (
    observe_binomial,
    observe_poisson,
    observe_two_proportions,
    warn_of_one_control,
)


class FromCounts(Builder):
    """Constructors for binomial and Poisson counts."""

    @constructor
    def from_binomial(
        cls,
        successes: Numbers,
        trials: Numbers,
        offset: float = 0.25,
        link: Literal["arcsine", "logit"] = "arcsine",
        **options: Unpack[UnitOptions],
    ) -> Self:
        r"""Build the model from binomial counts.

        Estimates, intervals, margins, thresholds and a fixed target are proportions. The prior, its
        hyperparameters and all of `Results.working` are on the scale of the `link`.

        Under ``likelihood="exact"`` the estimates are the posterior means of the proportions, and a
        prior on the arcsine scale is cut at 0 and pi / 2. ``"normal"`` takes the transformed counts
        as normal, which needs a few successes and failures per unit:

        .. math:: y = \arcsin\sqrt{(s + a) / (t + 2a)}, \qquad se = 1 / (2 \sqrt{t})

        Parameters
        ----------
        successes, trials : array_like
            The counts `s` and `t`; `trials` may be one number. A unit with none gets the prior.
        offset : float
            `a`. The default removes most of the bias in small samples; Efron and Morris use 0.
        link : {"arcsine", "logit"}
            The second puts the prior and `Results.coefficients` on the log odds.
        labels, missing, exog, **options
            As in the constructor; `likelihood` is one of the options.

        Examples
        --------
        >>> d = sh.datasets.load("batting_1970")
        >>> model = sh.NormalNormal.from_binomial(d["hits"], d["at_bats"], labels=d["player"])
        >>> round(float(model.fit().params["Clemente"]), 3)
        0.275
        """
        checked = observe_binomial(successes, trials, offset, link, **of_units(options))
        return cls._from_checked(checked, options)

    @constructor
    def from_two_proportions(
        cls,
        successes: Numbers,
        trials: Numbers,
        control_successes: Numbers,
        control_trials: Numbers,
        effect: Literal["difference", "ratio", "odds_ratio"] = "difference",
        **options: Unpack[UnitOptions],
    ) -> Self:
        """Build the model from A/B tests or trials, each with two binomial arms.

        The likelihood is that of the counts, so zero cells need no correction, and no standard
        error is computed from an estimate. ``docs/two_conditions.md`` has the formulas. In
        `Results.prob_best_next`, one new observation is another test of the same size.

        Parameters
        ----------
        successes, trials, control_successes, control_trials : array_like
            The counts. Either number of trials may be one number.
        effect : {"difference", "ratio", "odds_ratio"}
            How the rate is compared with the control's. Ratios are fitted and reported as in
            `from_intervals`. Prefer one where the units' rates are of very different sizes.
        labels, missing, exog, **options
            As in the constructor; `likelihood` is one of the options.

        Examples
        --------
        >>> new, old = [0, 4, 9, 12, 61], [2, 3, 8, 14, 20]
        >>> res = sh.Auto.from_two_proportions(new, 2000, old, 2000, effect="ratio").fit()
        >>> res.discoveries()["flag"].tolist()
        ['', '', '', '', 'above']
        """
        counts = successes, trials, control_successes, control_trials
        checked = observe_two_proportions(*counts, effect, **of_units(options))
        warn_of_one_control(control_successes, checked)
        return cls._from_checked(checked, options)

    @constructor
    def from_poisson(
        cls,
        counts: Numbers,
        exposure: Numbers = 1,
        link: Literal["sqrt", "log"] = "sqrt",
        **options: Unpack[UnitOptions],
    ) -> Self:
        r"""Build the model from counts that are Poisson with the mean ``exposure * rate``.

        The results are rates, and the prior is on the scale of the `link`, as in `from_binomial`.
        In `Results.prob_best_next`, one new observation is a count over the same exposure.
        ``likelihood="normal"`` takes these as normal:

        .. math:: y = \sqrt{(c + 1/4) / e}, \qquad se = 1 / (2 \sqrt{e})

        Parameters
        ----------
        counts, exposure : array_like
            `c` and `e`. The exposure may be person-years, or an expected count, for which the rates
            are standardised ratios. A unit with none gets the prior.
        link : {"sqrt", "log"}
            The second puts the prior and `Results.coefficients` on the log rates.
        labels, missing, exog, **options
            As in the constructor; `likelihood` is one of the options.

        Examples
        --------
        >>> deaths, expected = [0, 3, 9, 14, 30], [1.2, 4.1, 8.0, 15.5, 17.3]
        >>> res = sh.Auto.from_poisson(deaths, expected).fit()
        >>> bool(0.5 < res.params[0] < 1.2), int(res.prob_best().idxmax())
        (True, 4)
        """
        checked = observe_poisson(counts, exposure, link, **of_units(options))
        return cls._from_checked(checked, options)
