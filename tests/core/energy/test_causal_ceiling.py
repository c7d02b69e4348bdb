"""The causal ceiling, against the exact best causal policy on problems whose whole tree can be listed."""

import functools
import itertools
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

from relay_env import Channel, NodePower, solve
from relay_env.energy import foresight
from relay_env.energy.foresight import Foresight, Penalty, penalised_bound
from relay_env.evaluations import benchmark, causal_ceiling, load_results
from relay_env.evaluations.reports.formats import as_latex
from relay_env.link.rates import RATE_PER_NAT, model_code
from relay_env.solvers.hindsight.episode import Episode, most_paid, respond
from support import HARVEST, IDS, brute_force, make, models, seeds, short_harvest


class Tree:
    """A few blocks with known gains. Energy is spent in whole steps, of which a block's supply has `per_unit`."""

    def __init__(self, n_blocks, n_batteries, per_unit, model, snr_db, seed=0, **harvest):
        options = {"n_relays": 2, "n_subchannels": 2, "battery": 3, "harvest_duty": 0.5, "battery_start": 1 / 3}
        limits = "per_node" if n_batteries > 1 else "shared"
        env = make(HARVEST, n_blocks=n_blocks, power_limits=limits, model=model, snr_db=snr_db, **options | harvest)
        self.supply, self.model, self.per_unit = env.unwrapped.scenario.supply, model_code(model), per_unit
        self.gains = np.random.default_rng(seed).exponential(8, (n_blocks, 2, 2, 2))
        self.chain, self.shape = self.supply.source, (n_blocks, n_batteries)
        self.capacity, self.arrival = 3 * per_unit, round(per_unit / self.chain.duty)
        spent = np.array(list(itertools.product(range(self.capacity + 1), repeat=n_batteries))) / per_unit
        unit = self.supply.power * self.supply.shares
        power = NodePower(unit[0], spent * unit[1:]) if n_batteries > 1 else spent[:, 0] * unit
        channels = (Channel(*np.repeat(block[:, None], len(spent), axis=1)) for block in self.gains)
        self.rates = [
            solve(each, power, model).sum_rate.reshape((self.capacity + 1,) * n_batteries) for each in channels
        ]
        self.flags = list(itertools.product((0, 1), repeat=n_batteries))
        self.kept_worth = functools.cache(self._kept_worth)

    def chance(self, flags, before):
        on = [self.chain.duty] * len(flags) if before is None else [self.chain.chance_on[each] for each in before]
        return np.prod(np.where(flags, on, 1 - np.array(on)))

    def _kept_worth(self, blocks, before):
        """Give the best causal mean for each kept level, if the next block is any of `blocks[0]`, and so on."""
        worth = np.zeros(self.rates[0].shape)
        for block, flags in itertools.product(blocks[0], self.flags) if blocks else ():
            later = tuple(tuple(each for each in choices if each != block) for choices in blocks[1:])
            levels = np.ix_(
                *(np.minimum(np.arange(self.capacity + 1) + self.arrival * on, self.capacity) for on in flags)
            )
            worth += self.chance(flags, before) / len(blocks[0]) * self.values(block, later, flags)[levels]
        return worth

    def totals(self, block, later, flags, level):
        within = tuple(slice(each + 1) for each in level)
        return np.flip(self.rates[block][within]) + self.kept_worth(later, flags)[within]  # By what is kept.

    def values(self, block, later, flags):
        best = [self.totals(block, later, flags, level).max() for level in np.ndindex(self.rates[0].shape)]
        return np.reshape(best, self.rates[0].shape)

    def best_causal(self, in_any_order=False):
        blocks = range(self.shape[0])
        order = tuple(tuple(blocks) if in_any_order else (block,) for block in blocks)
        return self.kept_worth(order, None)[(self.per_unit,) * self.shape[1]]

    def paths(self):
        for path in itertools.product(self.flags, repeat=self.shape[0]):
            yield np.prod(list(map(self.chance, path, (None, *path)))), np.array(path) / self.chain.duty

    def mean_bound(self, penalty_of):
        bounds = (
            p * penalised_bound(self.supply, self.gains, self.model, each, penalty_of(each)) for p, each in self.paths()
        )
        return sum(bounds)

    def exact_penalty(self, arrivals):
        """Follow the best policy of one battery, and take the slopes of its value function."""
        flags, (surprise, reference) = (arrivals > 0).astype(int).ravel(), np.zeros((2, len(arrivals) - 1, 1))
        order, kept = tuple((block,) for block in range(len(arrivals))), self.per_unit
        for block, on in enumerate(flags[:-1]):
            level = min(kept + self.arrival * on, self.capacity)
            kept = self.totals(block, order[block + 1 :], (on,), (level,)).argmax()
            slopes = [
                np.gradient(self.values(block + 1, order[block + 2 :], (each,))) * self.per_unit for each in (0, 1)
            ]
            off, on_next = (
                np.append(slopes[each], np.zeros(self.arrival))[kept + self.arrival * each] for each in (0, 1)
            )
            surprise[block] = (flags[block + 1] - self.chain.chance_on[on]) * (on_next - off)
            reference[block] = kept / self.per_unit
        return Penalty(surprise, reference)

    def random_penalty(self, seed, size):
        """Give a penalty whose worths and references are arbitrary functions of the past."""

        def penalty(arrivals):
            flags, rows = (arrivals > 0).astype(int), []
            for block in range(len(flags) - 1):
                rng = np.random.default_rng([seed, block, *flags[: block + 1].ravel()])
                worth = dict(zip(self.flags, rng.normal(0, size, (len(self.flags), self.shape[1])), strict=True))
                mean = sum(self.chance(each, flags[block]) * worth[each] for each in self.flags)
                rows.append((worth[tuple(flags[block + 1])] - mean, rng.uniform(0, 3, self.shape[1])))
            return Penalty(*map(np.array, zip(*rows, strict=True)))

        return penalty


@pytest.mark.parametrize(
    ("n_blocks", "n_batteries", "model", "snr_db", "harvest"),
    [
        (4, 1, "af", -12, {"harvest_dwell": 3}),
        (4, 1, "df", 5, {"harvest": "bernoulli", "harvest_duty": 0.25}),  # Each arrival is more than fits.
        (2, 2, "af", -15, {"harvest_dwell": 4}),
        (2, 2, "af_approx", 0, {"harvest": "bernoulli"}),
    ],
)
def test_the_exact_mean_is_never_below_the_best_causal_return(n_blocks, n_batteries, model, snr_db, harvest):
    tree = Tree(n_blocks, n_batteries, 6, model, snr_db, **harvest)
    best = tree.best_causal()
    fitted = tree.mean_bound(Foresight(tree.supply, tree.gains, tree.model, are_independent=False).penalty)
    assert best <= fitted <= 1.01 * tree.mean_bound(tree.random_penalty(0, size=0))
    for seed, size in enumerate((0.01, 1)):
        assert best <= tree.mean_bound(tree.random_penalty(seed, size * best))


def test_the_exact_value_functions_penalty_comes_close_and_so_does_the_fitted_one():
    tree = Tree(5, 1, 30, "df", 0, harvest_dwell=3)
    best, hindsight = tree.best_causal(), tree.mean_bound(tree.random_penalty(0, size=0))
    fitted = Foresight(tree.supply, tree.gains, tree.model, are_independent=False).penalty
    for penalty in (tree.exact_penalty, fitted):
        assert 0 <= tree.mean_bound(penalty) - best <= 0.15 * (hindsight - best)


@pytest.mark.parametrize(("n_batteries", "group"), [(1, 256), (1, 2), (2, 256)])
def test_with_independent_blocks_the_surprise_has_no_mean_and_the_reference_is_causal(n_batteries, group, monkeypatch):
    monkeypatch.setattr(foresight, "_GROUP", group)
    tree = Tree(3, n_batteries, 2, "af", 0, harvest_dwell=3)
    orders = list(itertools.permutations(range(3))) if group > 2 else [(0, 1, 2), (1, 0, 2)]
    means, references = {}, {}
    for order in orders:
        fitted = Foresight(tree.supply, tree.gains[list(order)], tree.model, are_independent=True)
        for chance, arrivals in tree.paths():
            for block, (surprise, kept) in enumerate(zip(*fitted.penalty(arrivals), strict=True)):
                past = order[: block + 1], arrivals[: block + 1].tobytes()
                means.setdefault(past, []).append(chance * surprise)
                np.testing.assert_array_equal(references.setdefault(past, kept), kept)
    assert max(np.abs(each).max() for each in means.values()) > 1e-4
    np.testing.assert_allclose([np.sum(each, axis=0) for each in means.values()], 0, atol=1e-12)


def test_with_independent_blocks_the_exact_mean_is_just_above_the_best_policy():
    tree = Tree(3, 1, 30, "df", -10, seed=2, harvest="bernoulli")
    orders = (
        Foresight(tree.supply, tree.gains[list(each)], tree.model, True) for each in itertools.permutations(range(3))
    )
    mean = np.mean([sum(chance * fitted.bound(arrivals) for chance, arrivals in tree.paths()) for fitted in orders])
    assert 1 <= mean / tree.best_causal(in_any_order=True) < 1.02


@given(seeds)
def test_the_penalised_payment_is_never_below_that_of_a_plain_ledger(seed):
    rng, n = np.random.default_rng(seed), 5
    arrivals = np.minimum(rng.exponential(1.5, (n, 1)) * (rng.random((n, 1)) < 0.6), 2)
    prices, penalty = rng.exponential(1, (n, 1)), rng.normal(0, 2, (n - 1, 1))
    eye, before = np.eye(n), np.eye(n, k=-1)  # The unknowns are each block's level, spending and rest.
    rows = np.block([[eye, 0 * eye, -before], [-eye, eye, eye]])
    cost = np.concatenate((np.zeros(n), -prices.ravel(), penalty.ravel(), [0]))
    paid = -linprog(cost, rows, [*arrivals.ravel(), *np.zeros(n)], bounds=(0, 2)).fun
    assert paid <= most_paid(prices, arrivals, 2 - arrivals[1:], penalty) + 1e-9


@given(seeds, models, st.booleans(), st.floats(-3, 1))
@settings(max_examples=25)
def test_a_blocks_value_within_caps_is_never_below_brute_force(seed, model, per_node, log_snr):
    rng, n_limits = np.random.default_rng(seed), 3 if per_node else 1
    snr = 10**log_snr * (rng.exponential(8, (1, 2, 2, 2)) if seed % 3 else np.full((1, 2, 2, 2), 8.0))
    caps = rng.uniform(0.2, 5, (1, n_limits))
    best_rate = brute_force(Channel(*snr[0]), caps[0], model)
    prices = rng.uniform(0, 1, caps.shape) * best_rate / caps / n_limits
    episode = Episode(snr, model_code(model), per_node, caps, caps[0], caps=caps)
    value = RATE_PER_NAT * respond(episode, prices / RATE_PER_NAT).bound - (prices * caps).sum()
    assert brute_force(Channel(*snr[0]), caps[0], model, prices[0]) <= value + 1e-9 * best_rate


@short_harvest
def test_with_one_battery_and_independent_blocks_it_is_just_above_dp(tmp_path, no_report):
    options = {"power_limits": "shared", "doppler": None, "n_blocks": 30, "n_subchannels": 4, "episodes": 12}
    results = benchmark("dp", HARVEST, causal_ceiling=True, output=tmp_path, **options)
    (values,) = load_results(tmp_path).causal_ceilings.values()
    np.testing.assert_allclose(values[:2], causal_ceiling(HARVEST, **options | {"episodes": 2}))
    lead = values - results.scores.query("agent == 'dp'").groupby("seed")["spectral_efficiency"].mean()
    assert -2 * lead.sem() < lead.mean() < 0.03 * results.table["ceiling"][0]
    assert "does not bound a single episode" in as_latex(results, [])


def test_the_suite_shows_its_stored_ceiling_which_needs_no_torch(monkeypatch):
    monkeypatch.setitem(sys.modules, "torch", None)
    results = benchmark([], HARVEST, suite="core-v2")
    (row,) = results.causal_table.itertuples()
    assert results.table["optimality"][1] + 0.01 < row.optimality < 0.94
    assert f"is {100 * row.optimality:.2f} ± " in str(results)
    assert causal_ceiling(HARVEST, 1, 1_000_003) == pytest.approx(results.causal_ceilings[HARVEST][3], rel=2e-3)


@pytest.mark.parametrize(
    "options",
    [{"snr_db": -np.inf}, {"snr_db": 100}, {"n_blocks": 1}, {"harvest_rate": 0, "battery_start": 0}, {"battery": 1e-6}],
    ids=str,
)
@pytest.mark.parametrize("limits", ["shared", "per_node"])
def test_extremes_stay_finite(options, limits):
    sizes = {"n_relays": 2, "n_subchannels": 2, "n_blocks": 3, "doppler": None, "power_limits": limits}
    assert np.isfinite(causal_ceiling(HARVEST, 2, 0, **sizes | options)).all()


def test_an_unknown_law_is_refused_by_name():
    with pytest.raises(ValueError, match="law, which is unknown for a trace"):
        causal_ceiling(HARVEST, 1, 0, harvest=np.arange(200.0))
    with pytest.raises(ValueError, match=r"has no causal ceiling.*Set harvest"):
        benchmark("oam", IDS[2], causal_ceiling=True)


@pytest.mark.filterwarnings("ignore:The ceiling of")
def test_the_hindsight_gap_at_low_snr():
    gaps = benchmark("oracle", HARVEST, sweep={"snr_db": [-20, -30]}, episodes=1, n_blocks=30, jobs=1).table.query(
        "agent == 'oracle'"
    )
    assert (gaps["ceiling_gap"] < [0.025, 0.05]).all()
    assert (gaps["optimality"] >= 1 - gaps["ceiling_gap"] - 1e-4).all()
