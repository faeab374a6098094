"""Every model's answers agree with plain counts over draws from its own posterior."""

import numpy as np
import pytest
from battery import CORRELATION, LABELS, ONE_PER_MODEL, SE, Y, rare_atoms
from kinds import KINDS
from numpy.testing import assert_allclose

import shrinkage as sh
from shrinkage.likelihoods.counts import Counts

DRAWS = 100_000
SE_CASES = [x for x in ONE_PER_MODEL if not (x.needs_replicates or x.takes_counts)]
# One model that ranks by quadrature, and one by draws.
BOTH_WAYS = (sh.NormalNormal, sh.ProductPartition)


@pytest.fixture(scope="module")
def draws(res):
    # In this order, a maximum over six units is ten times as quick.
    return np.asfortranarray(res.sample(DRAWS, rng=7))


def slack(res):
    """Return about five Monte Carlo errors of a probability; a chain has fewer draws."""
    if res.parts.fit.posterior.n_draws(6) < DRAWS / 2:
        return 0.025 if res.supports("diagnostics") else 0.018
    return 0.025 if res.supports("diagnostics") else 0.012 if res.supports("partition") else 0.008


def share_best(draws, margin):
    """Count wins the slow way."""
    draws = np.asfortranarray(draws)
    if margin == 0:
        top = draws == draws.max(axis=1, keepdims=True)
        return (top / top.sum(axis=1, keepdims=True)).mean(axis=0)
    rivals = [np.delete(draws, i, axis=1).max(axis=1) for i in range(draws.shape[1])]
    return (draws >= np.transpose(rivals) + margin).mean(axis=0)


def assert_path_is_true(res, scores, margin, **options):
    path = res.selection_path(0.99, margin, **options)
    chosen = scores[:, res.params.index.get_indexer(path.index)]
    reached = np.maximum.accumulate(chosen, axis=1) >= scores.max(axis=1, keepdims=True) - margin
    expected = reached.mean(axis=0)
    if margin == 0 and not isinstance(res.model, sh.ProductPartition):
        expected = np.cumsum(share_best(scores, 0)[res.params.index.get_indexer(path.index)])
    assert_allclose(path, expected, atol=1.5 * slack(res))
    assert (path >= 0.99).tolist() == [False] * (len(path) - 1) + [True]


def test_residuals_and_covariance_describe_the_fit(res, draws):
    assert_allclose(res.fittedvalues, res.params)
    assert_allclose(res.fittedvalues + res.resid, res.summary_frame()["observed"])
    cov = res.cov_params()
    assert cov.index.tolist() == cov.columns.tolist() == LABELS
    assert_allclose(np.sqrt(np.diag(cov)), res.bse, rtol=1e-6)
    assert_allclose(
        res.cov_params(["d", "b"]), cov.loc[["d", "b"], ["d", "b"]], atol=0.05 * res.bse.max() ** 2
    )
    drawn = np.corrcoef((np.log(draws) if res.model.data.link.geometric else draws).T)
    # A unit that is all but fixed has only rounding errors to correlate.
    free = np.ix_(*[np.ptp(draws, axis=0) > 0] * 2)
    found = cov.to_numpy() / np.outer(res.bse, res.bse)
    assert_allclose(found[free], drawn[free], atol=4 * slack(res))


def test_moments_intervals_and_tails_describe_the_draws(res, draws):
    # Maximum likelihood takes its estimates from the prior alone, and a transform from the mean.
    own = res.plug_in if res.parts.fit.estimates_plug_in else res
    ratios = res.model.data.link.geometric
    own = own.working if res.model.data.likelihood.is_normal or ratios else own
    means = (draws if own is res else own.sample(DRAWS, rng=7)).mean(axis=0)
    # The paper's stochastic EM averages its estimates while psi is still moving.
    assert_allclose(means, own.params, atol=0.15 if "SAEM" in str(res) else 0.03)
    if ratios:
        assert_allclose(res.params, np.exp(own.params))
        # The first and the last unit have a zero cell, and tails too long for draws to measure.
        logs = np.log(draws[:, 1:-1])
        spread = np.exp(logs.mean(axis=0)) * logs.std(axis=0)
        assert_allclose(spread, res.bse.iloc[1:-1], rtol=0.05, atol=rare_atoms(res))
    else:
        assert_allclose(draws.std(axis=0), res.bse, rtol=0.03, atol=rare_atoms(res))
    lower, upper = res.conf_int(0.2, method="posterior").to_numpy().T
    for beyond in [lower - draws, draws - upper]:
        assert np.mean(beyond > 0, axis=0).max() < 0.1 + slack(res)
        assert np.mean(beyond >= 0, axis=0).min() > 0.1 - slack(res)
    assert_allclose(res.prob_exceeds(upper), (draws > upper).mean(axis=0), atol=slack(res))
    assert_allclose(res.prob_exceeds(0.5), (draws > 0.5).mean(axis=0), atol=slack(res))
    wrong_sign = np.minimum((draws <= ratios).mean(axis=0), (draws >= ratios).mean(axis=0))
    assert_allclose(res.lfsr, wrong_sign, atol=slack(res))


@pytest.mark.parametrize(("margin", "largest"), [(0, True), (0.7, False)])
def test_both_criteria_agree_with_simulation(case, res, draws, margin, largest):
    margin *= 1 if res.working is res else 0.23
    scores = draws if largest else -draws
    close = {"atol": slack(res)}
    assert_allclose(res.prob_best(margin, largest=largest), share_best(scores, margin), **close)
    some = res.prob_best(margin, among=["d", "b", "c"], largest=largest)
    assert some.index.tolist() == ["d", "b", "c"]
    assert_allclose(some, share_best(scores[:, [3, 1, 2]], margin), **close)

    if "counts" in res.model.features:
        new = np.random.default_rng(1).multinomial(10, draws / draws.sum(axis=1, keepdims=True))
        expected = share_best(new if largest else -new, round(10 * margin))
        assert_allclose(res.prob_best_next(margin, 10, largest=largest), expected, **close)
        return
    n_new = np.array([1, 2, 3, 1, 4, 1])
    if kind := "logit" if "binary" in (case.structure or "") else case.kind:
        new = KINDS[kind].draw(res, draws, n_new, np.random.default_rng(1))
        found = res.prob_best_next(margin, n_new, largest=largest)
        assert_allclose(found, share_best(new if largest else -new, margin), **close)
        return
    sd = np.sqrt(res.variances.to_numpy()) if res.supports("variances") else SE
    sd = np.sqrt(res.hyperparams["sigma2"]) if case.structure in ("rows", "crossed rows") else sd
    if res.supports("sample_pairs"):
        means, variances = (x.to_numpy() for x in res.sample_pairs(DRAWS, rng=7))
        scores, sd = means if largest else -means, np.sqrt(variances)
    errors = np.random.default_rng(1).normal(size=scores.shape)
    errors = errors @ np.linalg.cholesky(CORRELATION).T if case.structure == "cov" else errors
    new = scores + errors * sd / np.sqrt(n_new)
    found = res.prob_best_next(margin, n_new, largest=largest)
    assert_allclose(found, share_best(new, margin), **close)


@pytest.mark.parametrize(
    ("se_case", "largest"),
    [(x, largest) for x in SE_CASES for largest in (False, True)[: 1 + (x.model in BOTH_WAYS)]],
    ids=str,
)
def test_binomial_margins_are_proportions(se_case, largest):
    res = se_case.fit_from("from_binomial", [0, 1, 3, 8, 9, 12], [6, 20, 10, 10, 10, 12])
    sign, draws = (1 if largest else -1), res.sample(DRAWS, rng=7).to_numpy()
    curve = res.oc_curve(b=[0.02, 0.1, 0.3, 1.5], largest=largest)
    expected = [share_best(sign * draws, margin) for margin in curve.index]
    assert_allclose(curve, expected, atol=slack(res))
    leads = sign * (draws[:, :, None] - draws[:, None])
    pairs = res.prob_pairwise(0.1, largest=largest)
    assert_allclose(pairs, np.mean(leads >= 0.1, axis=0), atol=slack(res))
    assert_path_is_true(res, sign * draws, 0.05, largest=largest)
    hits = sign * np.random.default_rng(1).binomial(10, draws)
    curve = res.oc_curve(c=[0, 0.2], n_new=10, largest=largest)
    assert_allclose(curve, [share_best(hits, 0), share_best(hits, 2)], atol=1.5 * slack(res))


@pytest.mark.parametrize("largest", [True, False])
def test_ranks_pairs_and_selection_agree_with_simulation(res, draws, largest):
    scores, close = draws if largest else -draws, {"atol": slack(res)}
    jittered = scores + 1e-9 * np.random.default_rng(0).normal(size=scores.shape)
    jittered = np.asfortranarray(jittered)
    ranks = sum(jittered <= rival[:, None] for rival in jittered.T)
    table = res.rank_probabilities(largest=largest)
    assert table.columns.tolist() == [1, 2, 3, 4, 5, 6]
    assert_allclose(table, [np.bincount(x, minlength=7)[1:] / DRAWS for x in ranks.T], **close)
    assert_allclose([table.sum(axis=0), table.sum(axis=1)], 1, atol=1e-9)
    for k in (1, 2, 5, 6):
        assert_allclose(res.prob_top(k, largest=largest), table.cumsum(axis=1)[k], atol=1e-6)

    summary = res.rank_summary(0.2, largest=largest)
    assert_allclose(summary["expected_rank"], table @ table.columns)
    for beyond in [summary["lower"].to_numpy() - ranks, ranks - summary["upper"].to_numpy()]:
        assert np.mean(beyond > 0, axis=0).max() < 0.1 + slack(res)
        assert np.mean(beyond >= 0, axis=0).min() > 0.1 - slack(res)

    for margin, values in [(0, jittered), (0.7 if res.working is res else 0.15, scores)]:
        wins = np.array([np.mean(own[:, None] - values >= margin, axis=0) for own in values.T])
        np.fill_diagonal(wins, 0.5 * (margin == 0))
        assert_allclose(res.prob_pairwise(margin, largest=largest), wins, **close)
        assert_path_is_true(res, scores, margin, largest=largest)


@pytest.mark.parametrize("form", ["joined", "mixture"])
def test_the_forms_that_no_case_has_agree_with_simulation(form):
    if form == "joined":
        res = sh.ProductPartition(Y, [1, 0.5, np.inf, 0.7, 1, 2]).fit(rng=0)
    else:
        res = sh.ProductPartition(Y, SE).fit("exact").get_prediction(Y[::-1] / 2, SE)
    draws, among = res.sample(DRAWS, rng=7).to_numpy(), [0, 1, 3, 4]
    new = draws + np.random.default_rng(1).normal(size=draws.shape) * SE
    for margin in (0, 0.7):
        assert_allclose(res.prob_best(margin), share_best(draws, margin), atol=slack(res))
        found = res.prob_best_next(margin, among=among)
        assert_allclose(found, share_best(new[:, among], margin), atol=slack(res))
    assert_allclose(res.prob_exceeds(1), np.mean(draws > 1, axis=0), atol=slack(res))


@pytest.mark.parametrize("largest", [True, False])
def test_losses_and_r_values_agree_with_simulation(res, draws, largest):
    ratios = res.model.data.link.geometric
    scores = (np.log(draws) if ratios else draws) * (1 if largest else -1)
    expected = np.mean(scores.max(axis=1, keepdims=True) - scores, axis=0)
    bse = (res.working if ratios else res).bse.max()
    assert_allclose(res.expected_loss(largest=largest), expected, atol=4 * slack(res) * bse)
    found = res.r_values(largest)
    assert found.between(0, 1).all()
    # The first on the list is the likeliest to be in the top sixth of all values.
    cut = np.quantile(scores, 1 - 0.5 / 6)
    chance = np.mean((scores > cut) + (scores == cut) / 2, axis=0)
    assert chance[found.argmin()] > chance.max() - 3 * slack(res)


def test_discoveries_keep_their_rate(res, draws):
    threshold = np.median(res.params) + 0.01
    table = res.discoveries(threshold, fdr=0.1)
    above, flagged = table["flag"] == "above", table["flag"] != ""
    wrong = np.where(above, draws <= threshold, draws >= threshold).mean(axis=0)
    assert_allclose((1 - table["prob"])[flagged], wrong[flagged], atol=slack(res))
    assert (1 - table["prob"][flagged]).sum() <= 0.1 * flagged.sum()
    # One more flag would break the rate, or be no better than a guess.
    if not flagged.all() and (best := table["prob"][~flagged].max()) > 0.5:
        assert (1 - table["prob"][table["prob"] >= best]).mean() > 0.1
    source, usual = res.parts.data.likelihood.source, res.parts.fit.null
    if not np.isnan(usual):
        usual = source.link.forward(np.array(usual))
    elif source.is_contrast:
        usual = source.link.zero
    else:
        usual = np.average(res.params, weights=source.size if isinstance(source, Counts) else None)
    assert res.discoveries().attrs["threshold"] == pytest.approx(usual)
