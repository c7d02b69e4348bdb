"""Greedy bit loading on given pairs (Hughes-Hartogs). No bound rests on this.

It keeps making the raise that gains most for each unit of power, among those that still fit. The steps of a real table
are not convex in power, so a raise may skip steps, and the result is not always optimal.
"""

import numpy as np

from relay_env.jit import formula, kernel
from relay_env.jit.vector_math import fill, place_of_highest
from relay_env.link.mcs import CodedPairs, Steps, least_power, least_powers, pair_gains
from relay_env.link.types import Floats


@formula
def _worth_of(amounts: Floats, worths: Floats, sent: float, more: float) -> float:
    """Give the worth of sending `more` of a user's slices of data, after what is already `sent`."""
    total = start = 0.0
    for i in range(amounts.size):
        total += worths[i] * max(min(sent + more, start + amounts[i]) - max(sent, start), 0.0)
        start += amounts[i]
    return total


@formula
def _best_raise(
    powers: Floats, rates: Floats, step: int, spare: float, amounts: Floats, worths: Floats, sent: float
) -> tuple[int, float]:
    """Give the step that a pair is best raised to, and its gain for each unit of power. That is 0 if none gains."""
    best, best_gain, best_cost = step, 0.0, 1.0
    for higher in range(step + 1, rates.size):
        cost, more = powers[higher] - powers[step], rates[higher] - rates[step]
        if cost > spare:
            break
        gain = worths[0] * more if amounts[0] == np.inf else _worth_of(amounts, worths, sent, more)
        if gain * best_cost > best_gain * cost:
            best, best_gain, best_cost = higher, gain, cost
    return best, best_gain / best_cost


@kernel
def load_bits(
    gains: Floats,
    n_relays: int,
    model: int,
    steps: Steps,
    power: Floats,
    amounts: Floats,
    worths: Floats,
    pairs: CodedPairs,
) -> None:
    """Overwrite the schemes of `pairs`, and give each the least power for its scheme, within `power` (B,).

    `gains` are (B, links, N). `amounts` and `worths`, (B, U, slices), are those of `users.serving.Data`. A full buffer
    is one infinite slice. Of equal raises, that of the lowest subchannel comes first.
    """
    size, n_users, n_steps = gains.shape[2], amounts.shape[1], steps.row.size
    powers, rates = np.zeros((size, n_steps + 1)), np.zeros(n_steps + 1)  # Step 0 is silence.
    for j in range(n_steps):
        rates[j + 1] = steps.rate[j]
    step, target = np.zeros(size, np.int64), np.zeros(size, np.int64)
    slope, sent_then, sent = np.zeros(size), np.zeros(size), np.zeros(n_users)
    for i in range(len(gains)):
        pairing, relay, user, spare = pairs.pairing[i], pairs.relay[i], pairs.user[i], power[i]
        fill(sent, 0.0)
        for n in range(size):
            a, b, d = pair_gains(gains[i], n_relays, n_users, n, pairing[n], relay[n], user[n])
            per_snr, per_noise = least_power(model, a, b, d)
            for j in range(n_steps):
                powers[n, j + 1] = per_snr * steps.snr[j] + per_noise * steps.noise[j]
            step[n], target[n], slope[n], sent_then[n] = 0, 0, np.inf, 0.0
        while True:
            n = place_of_highest(slope)  # A slope only falls as others are raised, so it is renewed when it leads.
            if slope[n] == 0.0:
                break
            u, cost = user[n], powers[n, target[n]] - powers[n, step[n]]
            if cost <= spare and (sent_then[n] == sent[u] or amounts[i, u, 0] == np.inf):
                sent[u] += rates[target[n]] - rates[step[n]]
                step[n], spare = target[n], spare - cost
            target[n], slope[n] = _best_raise(powers[n], rates, step[n], spare, amounts[i, u], worths[i, u], sent[u])
            sent_then[n] = sent[u]
        for n in range(size):
            x = y = 0.0
            if step[n]:
                a, b, d = pair_gains(gains[i], n_relays, n_users, n, pairing[n], relay[n], user[n])
                x, y = least_powers(model, a, b, d, steps.snr[step[n] - 1], steps.noise[step[n] - 1])
            pairs.source_power[i, n], pairs.relay_power[i, n] = x, y
            pairs.mcs[i, n] = steps.row[step[n] - 1] if step[n] else 0
