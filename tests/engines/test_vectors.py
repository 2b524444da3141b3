"""Infections whose susceptibles are no part of N, as vectors are."""

import numpy as np
import pytest

import epijump as ej
from epijump import Transition as T
from support.stats import Z, assert_mean, mean_z

EXACT = ["direct", "next-reaction", "local-direct", "flat-direct", "batch-leap"]
MATRIX = np.array([[0.7, 0.3], [0.2, 0.8]])


def patches(link, matrix=MATRIX, count=2, rate=0.3, probability=None, extra=None):
    steps = {"feed": ej.Infection("M -> W", "I", rate, probability), **(extra or {})}
    local = ej.Model(["S", "I", "M", "W"], {}, steps, definitions={"N": "S + I"})
    return ej.Metapopulation(local, count, **{link: matrix})


def fed(model, start, method, replicates=600):
    options = {"method": method, "replicates": replicates, "seed": 1, "threads": 1}
    return ej.simulate(model, start, [0, 2], **options)["W"][:, -1]


@pytest.mark.parametrize("method", EXACT)
@pytest.mark.parametrize("link", ["contacts", "visits"])
def test_each_vector_feeds_at_the_force_of_its_patch(link, method):
    hosts, ill, vectors = np.array([8, 0]), np.array([3, 0]), np.array([400, 250])
    met = (MATRIX.T @ ill) / (MATRIX.T @ hosts) if link == "visits" else ill / hosts.clip(1)
    truth = vectors * -np.expm1(-2 * 0.3 * MATRIX @ met)
    start = {"S": hosts - ill, "I": ill, "M": vectors}
    assert_mean(fed(patches(link), start, method), truth)
    assert mean_z(fed(patches(link, rate=0.315), start, method), truth) > Z


@pytest.mark.parametrize("probability", [None, 0.8])
@pytest.mark.parametrize("matrix", [MATRIX, ej.uniform_coupling(0.2)])
def test_vectors_come_to_outnumber_hosts_who_come_and_go(matrix, probability):
    extra = {"hatch": T("-> M", 6), "arrive": T("-> I", 0.5), "leave": T("I ->", "I")}
    model = patches("visits", matrix, rate=1, probability=probability, extra=extra)
    start = {"S": [1, 0], "I": [1, 0]}
    # "flat-direct" works out every force in full, with no bounds.
    ours, plain = (fed(model, start, method, 4000) for method in ("direct", "flat-direct"))
    assert_mean(ours - plain[::-1], 0)


def test_many_patches_leap_and_resume():
    model = patches("visits", ej.uniform_coupling(0.004), 100)
    start = {"S": 3, "I": 1, "M": 50}
    truth = -np.expm1(-2 * 0.3 / 4)
    assert_mean(fed(model, start, "direct", 100).mean(axis=1), 50 * truth)
    many = {"S": 3000, "I": 1000, "M": 10**6}
    assert_mean(fed(patches("visits"), many, "batch-leap", 50), 10**6 * truth)
    resumed = ej.simulate(model, start, [0, 1], method="direct", seed=1).resume([1, 2])
    np.testing.assert_array_equal(resumed["W"][:, -1], fed(model, start, "direct", 1))
