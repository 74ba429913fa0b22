"""The kernels under every combination of a study's options, against their literal twins."""

from dataclasses import dataclass, replace

import literal
import literal_designs as twins
import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from problems import KERNELS, assert_close, by_subject, check_projection, problem

from censel._core.equations.pairs import gehan_loss
from censel._core.likelihoods.bootstrap import Resampler
from censel._core.likelihoods.likelihood import Likelihood
from censel._core.order.ordering import Ordering
from censel._methods import METHODS, Options
from censel._sample.sample import Sample
from censel._study_design import StudyDesign

OPTIONS = ("counts", "weights", "strata", "cluster", "entry", "subject")
NAMES = ("gehan", "gehan-jackknife", "kendall", "kendall-jackknife", "logrank", "buckley-james")
every_kernel = pytest.mark.parametrize("name", NAMES)


@dataclass(frozen=True)
class Case:
    sample: Sample
    rows: twins.Rows
    """With the counts within a unit written out."""
    copies: np.ndarray
    """Of each unit."""
    slopes: np.ndarray

    def kernel(self, name, projection=None):
        method = METHODS[name.removesuffix("-jackknife")](Options())
        options = {"jackknife": True} if "jackknife" in name else {}
        equations = method.kernel(self.sample, **options)
        equations = equations if projection is None else equations.projected(projection)
        equations.move(self.slopes + 0.3)  # an earlier evaluation must leave no trace
        equations.variance()
        equations.move(self.slopes)
        return equations

    def whole(self, copies):
        return self.rows.written_out(copies[self.rows.unit], new_units=True)

    def twin(self, name, copies):
        """Return the units' terms, and V. A resample's strata keep the original's weights."""
        rows, study = self.whole(copies), self.sample.design
        n = len(rows.members)
        if name in ("logrank", "buckley-james"):
            arguments = rows, self.slopes, name == "buckley-james"
            terms = rows.members @ twins.martingale_terms(*arguments)
            if study.unit is None and study.weights is None and study.entry is None:
                return terms, twins.martingale_variance(*arguments)
            return terms, terms.T @ terms / n
        totals = self.whole(self.copies).totals()
        h = twins.pair_kernel(rows, self.slopes, "kendall" in name, totals)
        if "jackknife" in name:
            terms = twins.jackknife_terms(rows, h) * n / (n - 2)
            return terms, terms.T @ terms / n
        taken = twins.left_out(rows, h) * n / (n - 1)
        return rows.members @ h.sum(axis=1) * n / (n - 1), taken.T @ taken / n

    def check(self, name, equations, copies):
        expected, variance = self.twin(name, copies)
        study = self.sample.design
        assert equations.n == len(expected)
        for _ in range(2):  # before the terms are written, and after
            assert_close(equations.mean(), expected.mean(axis=0))
            assert_close(equations.variance(), variance)
            terms = equations.contributions()
            if study.unit is None and study.entry is None:
                terms = by_subject(equations, terms)
            assert_close(np.repeat(terms, copies[copies > 0].astype(int), axis=0), expected)


def make_case(seed, n, options, p=2, tied=True, strata=2, transform="log"):
    """Draw `n` subjects. If `tied`, times are whole and rates are powers of two, so ties arise."""
    rng = np.random.default_rng([seed, n])
    subject = np.repeat(np.arange(n), rng.integers(1, 4, n) if "subject" in options else 1)
    size, opens = len(subject), np.r_[True, np.diff(subject) > 0]

    def lengths():
        return rng.integers(1, 4, size) * 1.0 if tied else rng.uniform(0.1, 3, size)

    gap = lengths() * (rng.random(size) < np.where(opens, 0.6 * ("entry" in options), 0.3))
    stop, start, length = np.empty(size), np.empty(size), lengths()
    for i in range(size):
        start[i] = gap[i] + (0 if opens[i] else stop[i - 1])
        stop[i] = start[i] + length[i]
    x = rng.integers(-1, 2, (size, p)) * 1.0 if tied else rng.normal(size=(size, p))
    d = (rng.random(size) < 0.6).astype(np.uint8)
    stratum = rng.integers(strata, size=n)[subject]
    if seed % 3 == 0:  # some subjects move on to another stratum
        stratum += np.r_[opens[1:], True] & ~opens
    log = np.log if transform == "log" else np.log10
    with np.errstate(divide="ignore"):
        drawn = {
            "counts": rng.integers(1, 4, n)[subject] * 1.0,
            "weights": rng.uniform(0.2, 3, n)[subject],
            "strata": np.unique(stratum, return_inverse=True)[1].astype(np.int32),
            "cluster": rng.permutation(np.arange(n, dtype=np.int32) % max(n // 3, 3))[subject],
            "subject": subject.astype(np.int32),
        }
        given = {option: drawn[option] for option in drawn if option in options}
        study = StudyDesign(**given, entry=log(start)).simplified()
    order = rng.permutation(size)
    if study.strata is not None:
        order = order[study.strata[order].argsort(kind="stable")]
    order = order.astype(np.uint32)
    study = study.take(order)
    x, start, stop, d, subject = (values[order] for values in (x, start, stop, d, subject))
    sample = Sample(
        x=x,
        y=log(stop),
        event=d,
        record=order,
        design=study,
        transform=transform,
        shift=np.zeros(p),
        scale=np.ones(p),
        lowest=x.min(axis=0),
        covariance=np.eye(p),
        least_squares=np.zeros(p),
        error_scale=0.0,
        roundoff=np.r_[np.zeros(p), 1e-13],
    )
    rows = twins.Rows(
        x=x,
        start=start,
        stop=stop,
        d=d,
        weight=np.ones(size) if study.weights is None else study.weights,
        stratum=np.zeros(size, int) if study.strata is None else study.strata,
        subject=subject,
        unit=np.arange(size) if study.unit is None else study.unit,
    )
    copies = np.ones(rows.unit.max() + 1)
    if study.counts is not None and (study.cluster is not None or study.strata_are_units):
        rows = rows.written_out(study.counts, new_units=False)
    elif study.counts is not None:
        copies[rows.unit] = study.counts
    slopes = rng.integers(-1, 2, p) * log(2.0) if tied else rng.normal(size=p) / 2
    return Case(sample, rows, copies, slopes)


cases = st.builds(
    make_case,
    seed=st.integers(0, 2**20),
    n=st.integers(3, 16),
    options=st.sets(st.sampled_from(OPTIONS)),
    p=st.integers(1, 3),
    tied=st.booleans(),
    strata=st.sampled_from([2, 3, 7]),
)


@every_kernel
@given(case=cases)
def test_random_studies(name, case):
    case.check(name, case.kernel(name), case.copies)


@every_kernel
def test_every_combination_of_options(name):
    for k in range(2 ** len(OPTIONS)):
        options = [option for bit, option in enumerate(OPTIONS) if k >> bit & 1]
        case = make_case(k, 9, options, p=1 + k % 3 % 2, tied=k % 5 > 0)
        case.check(name, case.kernel(name), case.copies)


@every_kernel
@pytest.mark.parametrize("options", [OPTIONS[1:], ("weights", "strata"), ("strata",)])
def test_more_rows_than_one_block_holds(name, options):
    case = make_case(1, 70 if "subject" in options else 131, options, p=1, tied=False)
    case.check(name, case.kernel(name), case.copies)


@every_kernel
def test_small_strata_as_the_units(name):
    for seed, options in enumerate([(), ("counts",), ("weights", "entry", "subject")]):
        case = make_case(1 + 3 * seed, 24, ("strata", *options), strata=12)
        assert case.sample.design.strata_are_units
        case.check(name, case.kernel(name), case.copies)


@pytest.mark.parametrize("name", ["gehan", "logrank"])
def test_episodes_under_common_logarithms(name):
    natural, common = (make_case(2, 12, OPTIONS, transform=kind) for kind in ("log", "log10"))
    slopes = np.array([0.5, -0.2])
    natural, common = replace(natural, slopes=slopes), replace(common, slopes=slopes / np.log(10))
    assert_close(common.kernel(name).contributions(), natural.kernel(name).contributions())


def test_a_subject_who_returns_to_a_stratum_counts_once_in_it():
    case = make_case(1, 12, ("subject", "strata"))
    rows, sample = case.rows, case.sample
    own = np.flatnonzero(rows.subject == np.bincount(rows.subject).argmax())
    stratum = rows.stratum.copy()
    stratum[own[rows.start[own].argsort()]] = 0, 1, 0
    sample = sample.with_design(strata=stratum).by_stratum()
    assert_allclose(sample.layout.scale, 12 / replace(rows, stratum=stratum).totals())


@every_kernel
@settings(max_examples=20)
@given(case=cases, k=st.integers(1, 3))
def test_projected_terms_are_the_product_with_the_projection(name, case, k):
    projection = np.random.default_rng(k).normal(size=(k, case.sample.p))
    check_projection(case.kernel(name, projection), case.kernel(name), projection)


@every_kernel
@settings(max_examples=25)
@given(case=cases)
def test_a_resample_of_units_against_a_refit(name, case):
    assume(not case.sample.layout.isolated)  # such units keep their terms
    equations = case.kernel(name)
    resampler = Resampler(equations, [equations.width])
    for seed in range(2):
        drawn = resampler.resample(seed)
        assert drawn.sum() == case.copies.sum()
        case.check(name, equations, drawn)


@every_kernel
@pytest.mark.parametrize("options", [OPTIONS, ("counts", "weights", "strata", "entry")])
def test_ratios_of_the_units_and_of_their_resamples(name, options):
    case = replace(make_case(2, 36, options), slopes=np.array([0.1, 0]))
    seeds = np.array([3], np.uint64)
    terms = case.twin(name, case.copies)[0]
    expected = literal.el_ratio(terms)
    assert 0 < expected < np.inf
    assert_allclose(Likelihood(2).ratio(case.kernel(name)), expected, rtol=1e-9)

    resampler = Resampler(case.kernel(name), [1, 1])
    found, drawn = resampler.ratios(seeds, adjusted=False)[:, 0], resampler.resample(3)
    refit = case.twin(name, drawn)[0] - terms.mean(axis=0)
    assert_allclose(found, [literal.el_ratio(column[:, None]) for column in refit.T], rtol=1e-8)

    distinct = terms[np.cumsum(case.copies, dtype=int) - 1] - terms.mean(axis=0)
    expected = literal.el_ratio(np.repeat(distinct, drawn.astype(int), axis=0))
    found = Resampler(case.kernel(name), [2], fixed=True).ratios(seeds, adjusted=False)
    assert_allclose(found, expected, rtol=1e-8)


@given(cases)
def test_gehans_loss_and_its_gradient(case):
    assume(case.sample.design.entry is None)
    rows, n = case.whole(case.copies), case.copies.sum()
    _, e = rows.residuals(case.slopes)
    weights = np.outer(rows.d * rows.weight / rows.totals()[rows.stratum], rows.weight)
    weights *= rows.stratum[:, None] == rows.stratum
    loss, gradient = gehan_loss(case.sample.ordering(), case.slopes)
    assert_close(loss, n * (weights * np.maximum(e - e[:, None], 0)).sum())
    assert_close(gradient, n * twins.pair_kernel(rows, case.slopes, False).sum((0, 1)) / 2)


@given(cases)
def test_risk_sets(case):
    ordering, rows = case.sample.ordering(), case.whole(case.copies)
    ordering.sort(case.slopes)
    _, at_risk, events = ordering.risk_table()
    expected = [np.array(sets[:2]) @ rows.weight for sets in twins.risk_sets(rows, case.slopes, 0)]
    assert_close(np.column_stack([at_risk, events])[events > 0], np.reshape(expected, (-1, 2)))


@pytest.mark.parametrize("name", ["imputed", "median", "koul-events-first"])
@pytest.mark.parametrize("option", ["weight", "entry", "unit"])
def test_kernels_for_plain_samples_refuse_designs(name, option, monkeypatch):
    q = problem(0, 6)
    design = {option: np.arange(6, dtype=np.int32 if option == "unit" else float) // 2}
    ordering = Ordering(q.x, q.y, q.d, np.zeros(3), **design)
    monkeypatch.setattr(type(q), "ordering", lambda *_: ordering)
    with pytest.raises(ValueError, match="no weights, clusters or entry"):
        KERNELS[name].kernel(q)
