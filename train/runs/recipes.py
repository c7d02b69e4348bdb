"""The hyperparameters of `relay-env train`. With these, a run takes a few minutes on one core."""

from typing import NamedTuple


class Sizes(NamedTuple):
    """The defaults of the settings with these names."""

    steps: int
    practice: float
    n_envs: int
    width: int


class Ppo(NamedTuple):
    """Stable-Baselines3's PPO. Its learning rate falls linearly over the run."""

    rollout_blocks: int  # played between updates, over all environments
    n_epochs: int
    n_minibatches: int
    learning_rate: float = 1e-3
    gamma: float = 0.99  # in a sequential task; elsewhere no action has a future, and it is 0
    gae_lambda: float = 0.9
    group_size: int = 1


class Sac(NamedTuple):
    """Stable-Baselines3's SAC, likewise."""

    batch_size: int
    learning_starts: int  # random steps
    learning_rate: float = 1e-3
    gamma: float = 0.99
    entropy_weight: float = 0.001  # fixed, since the automatic target would keep a hundred entries noisy


# By the algorithm and the policy.
SIZES = {
    ("ppo", "symmetric"): Sizes(steps=160_000, practice=0.75, n_envs=32, width=32),
    ("ppo", "mlp"): Sizes(steps=1_000_000, practice=0.0, n_envs=256, width=128),
    ("ppo", "battery"): Sizes(steps=500_000, practice=0.0, n_envs=64, width=32),
    ("ppo", "scheduler"): Sizes(steps=500_000, practice=0.0, n_envs=64, width=32),
    ("sac", "symmetric"): Sizes(steps=100_000, practice=0.0, n_envs=32, width=32),
    ("sac", "mlp"): Sizes(steps=400_000, practice=0.0, n_envs=64, width=128),
}
FULL_ACTION_SIZES = Sizes(steps=800_000, practice=0.15, n_envs=64, width=32)  # Of the battery policy, without prices.
# The policies that are fitted to labels use neither algorithm. By the part that they train:
SUPERVISED_SIZES = {
    "allocator": Sizes(steps=100_000, practice=0.0, n_envs=16, width=32),
    "forecaster": Sizes(steps=400_000, practice=0.0, n_envs=8, width=48),
    "pricer": Sizes(steps=400_000, practice=0.0, n_envs=16, width=64),
    "spender": Sizes(steps=400_000, practice=0.0, n_envs=16, width=64),
}

# The equivariant policies get a gradient from each of their tokens, so they need far fewer blocks for an update.
PPO = {
    "mlp": Ppo(rollout_blocks=8192, n_epochs=4, n_minibatches=8),
    "symmetric": Ppo(rollout_blocks=1024, n_epochs=2, n_minibatches=8),
    "battery": Ppo(
        rollout_blocks=1536, n_epochs=4, n_minibatches=4, learning_rate=3e-3, gamma=0.98, gae_lambda=0.85, group_size=8
    ),
}
PPO["scheduler"] = PPO["battery"]._replace(gamma=0.95)
SAC = {
    "mlp": Sac(batch_size=256, learning_starts=1000),
    "symmetric": Sac(batch_size=64, learning_starts=0),  # It starts far better than random actions are.
}
FINE_TUNING_RATE = 2e-5  # For the symmetric policy after practice, which a larger step would undo.

# The noise on the actions.
MLP_LOG_STD = -1.5  # Under PPO. Stable-Baselines3's default of 0 scrambles the order of the bids.
SAC_LOG_STD, SAC_LOG_STD_SLOPE = -1.0, 0.1  # Where the MLP's starts under SAC, and how little it varies at first.
# For batteries and schedulers it falls from the first deviation to the last. One that PPO learns collapses too soon.
BATTERY_FIRST_STD, BATTERY_LAST_STD = 0.37, 0.12
