"""The solvers against dense algebra, and the choice among them."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from shrinkage.numerics.cholesky import Direct
from shrinkage.numerics.conjugate import Iterative
from shrinkage.numerics.design import Design, Weighted
from shrinkage.numerics.solvers import solver_for


def crossed(rng, n, *sizes):
    columns = [rng.integers(x, size=n) + sum(sizes[:k]) for k, x in enumerate(sizes)]
    return [Design(np.column_stack(columns))], sizes


def nested(rng, n, inner):
    leaf = rng.integers(inner, size=n)
    sizes = inner // 20 + 1, inner // 4 + 1, inner
    return [Design(np.c_[leaf // 20, leaf // 4, leaf] + np.cumsum([0, *sizes[:2]]))], sizes


def lattice(rng, side):
    cell = np.arange(side**2).reshape(side, side)
    edges = np.vstack([np.c_[x[1:].ravel(), x[:-1].ravel()] for x in (cell, cell.T)])
    rows = Design(np.c_[cell.ravel(), side**2 + rng.integers(5, size=side**2)])
    return [rows, Design(edges, [1, -1])], (side**2, 5)


DESIGNS = {
    "one factor": lambda rng: crossed(rng, 50, 9),
    "a tree": lambda rng: nested(rng, 300, 120),
    "three small factors": lambda rng: crossed(rng, 80, 7, 20, 3),
    "a dense complement": lambda rng: crossed(rng, 3000, 90, 200),
    "few links": lambda rng: crossed(rng, 150, 130, 140),
    "a lattice": lambda rng: lattice(rng, 25),
}


def weighted(designs, sizes, rng, nodes):
    designs = [*designs, Design(np.arange(sum(sizes)))]
    blocks = [
        Weighted(x, rng.uniform(1, 3, (nodes, len(x))), rng.uniform(1, 2, nodes)) for x in designs
    ]
    rows = [x.matrix(sum(sizes)).toarray() for x in designs]
    dense = [
        sum(a.T * x.weight[k] * x.scale[k] @ a for a, x in zip(rows, blocks, strict=True))
        for k in range(nodes)
    ]
    return designs, blocks, rows[0], np.array(dense)


@given(st.integers(0, 10**6), st.sampled_from(list(DESIGNS)))
def test_a_factorisation_equals_dense_algebra(seed, name):
    rng = np.random.default_rng(seed)
    designs, sizes = DESIGNS[name](rng)
    designs, blocks, rows, dense = weighted(designs, sizes, rng, 2)
    solver, inverse = solver_for(designs, sizes), np.linalg.inv(dense)
    factored, columns = solver.factored(blocks), rng.normal(size=(2, sum(sizes), 3))
    solved, log_det = factored.solved(columns)
    assert_allclose(solved, inverse @ columns, atol=1e-9)
    assert_allclose(log_det, np.linalg.slogdet(dense)[1], atol=1e-7)
    expected = rows[:6] @ inverse @ rows[:6].T
    # The second call must fill in what the first did not need.
    for count in (1, 6):
        found = factored.variances(designs[0][:count])
        assert_allclose(found, expected.diagonal(axis1=1, axis2=2)[:, :count], atol=1e-10)
    assert_allclose(factored.covariance(designs[0][:6]), expected[0], atol=1e-10)
    draws = factored.draws(designs[0][:6], 4_000, rng)
    assert_allclose(draws.T @ draws / 4_000, expected[0], atol=0.12 * expected[0].max())


def test_conjugate_gradients_agree_with_dense_algebra():
    rng = np.random.default_rng(0)
    designs, blocks, rows, (dense,) = weighted(*(found := crossed(rng, 6000, 200, 600)), rng, 1)
    factored, inverse = Iterative(sum(found[1]), 0).factored(blocks), np.linalg.inv(dense)
    columns = rng.normal(size=(1, len(dense), 27))
    solved, log_det = factored.solved(columns)
    assert_allclose(solved, inverse @ columns, atol=1e-5)
    assert log_det[0] == pytest.approx(np.linalg.slogdet(dense)[1], abs=2)
    first = Design(np.arange(200))
    assert_allclose(factored.variances(first)[0] ** 0.5, inverse.diagonal()[:200] ** 0.5, rtol=0.08)
    cov, draws = factored.covariance(designs[0][:8]), factored.draws(designs[0][:8], 20_000, rng)
    assert_allclose(cov.diagonal(), factored.variances(designs[0][:8])[0])
    for other in (rows[:8] @ inverse @ rows[:8].T, draws.T @ draws / 20_000):
        assert_allclose(cov, other, atol=0.12 * cov.max())


@pytest.mark.parametrize(
    ("make", "kind", "most_dense"),
    [
        (lambda rng: nested(rng, 60_000, 40_000), Direct, 0),
        (lambda rng: crossed(rng, 30_000, 500, 2_000), Direct, 500),
        (lambda rng: lattice(rng, 120), Direct, 400),
        (lambda rng: crossed(rng, 60_000, 3_000, 6_000), Iterative, None),
    ],
    ids=["a tree", "a small complement", "a map", "fill"],
)
def test_the_solver_fits_the_matrix(make, kind, most_dense):
    designs, sizes = make(np.random.default_rng(0))
    solver = solver_for(designs, sizes)
    assert type(solver) is kind
    assert most_dense is None or solver.pattern.n_dense <= most_dense
    assert solver.size < 100 * sum(sizes) + (most_dense or 0) ** 2
