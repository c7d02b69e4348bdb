"""The public functions that begin and resume training."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Unpack

from relay_env.agents.learned.storage.run_records import holds_seeds
from relay_env.envs.scenario.options import AnyOptions, check_keywords
from relay_env.envs.scenario.presets import DEFAULT_ID
from relay_env.train.runs.loop import begin, carry_on
from relay_env.train.runs.seeds import begin_seeds, resume_seeds
from relay_env.train.runs.settings import complete


def train(
    env_id: str = DEFAULT_ID,
    *,
    output: str | Path | None = None,
    algorithm: str | None = None,
    policy: str | None = None,
    steps: int | None = None,
    practice: float | None = None,
    vary: Mapping[str, Sequence[Any]] | None = None,
    n_envs: int | None = None,
    width: int | None = None,
    depth: int = 2,
    checkpoint_steps: int | None = None,
    seed: int = 0,
    learning_rate: float | None = None,
    gamma: float | None = None,
    group_size: int | None = None,
    seeds: int | None = None,
    jobs: int | None = None,
    wrapper: Any = None,
    **options: Unpack[AnyOptions],
) -> Path:
    """Train a policy. A setting left at None comes from a tuned recipe.

    Args:
        env_id: The preset that the options are laid over.
        output: A new or empty folder. By default the next free `runs/run-N`.
        algorithm: "ppo" or "sac", for the policies that learn from rewards. With None, the MLP learns by PPO. The
            symmetric policy then learns by antithetic REINFORCE alone, unless `practice` leaves steps to PPO.
        policy: The kind of network. By default it is chosen to suit the scenario, as the manual's page "Training" says.
            "symmetric" treats all relays and all subchannels alike, and "mlp" is Stable-Baselines3's own network. Both
            learn from rewards, but with batteries "symmetric" learns what to spend by imitating the agent `paced`.
            "battery" manages stored energy, "scheduler" weighs several users, and "margins" sets the margins under
            `mcs`. Those three learn from rewards alone. "margins" is built on the agent `wiener-olla`.
            "hybrid" learns from labels to forecast the gains or to price the batteries, and the oracle then makes the
            allocation. "imitation" learns to copy the oracle.
        steps: How many blocks to train on. The last batch may pass it, and run.json has the steps played.
        practice: The share of the steps that go to antithetic REINFORCE, before the algorithm. For the symmetric
            policy it is by default 1 if no algorithm is named, 0.75 with "ppo", and 0 with "sac".
        vary: Lists of option values. REINFORCE and the scheduler take every combination in turn, and the policies
            that are fitted draw combinations at random.
        n_envs: How many environments step at once.
        width: The width of the hidden layers.
        depth: The number of hidden layers.
        checkpoint_steps: The steps between validations, each followed by a checkpoint.
        seed: The seed of the weights, the noise and the channels.
        learning_rate: The first learning rate, which then falls. In a run with PPO or SAC, it is that algorithm's.
        gamma: The discount of PPO or SAC.
        group_size: For PPO, how many environments play the same episodes, each a baseline for the others.
        seeds: How many runs to train, with the seeds from `seed` on, each in a folder `seed-N` of the output. The same
            call again finishes them, and a higher number adds to them.
        jobs: With `seeds`, how many train at once. By default one on every core.
        wrapper: As in `benchmark`. PPO or SAC then learns from its rewards, by default with the MLP, and the run
            records it. If it changes the spaces, the policy plays only behind it.
        **options: Those of the environment.

    Returns:
        The run folder. It holds the best policy on held-out channels, for `load_agent` and `benchmark`. A folder of
        seeds is one pooled row in `benchmark`.

    Raises:
        ValueError: If a setting or an option is not valid, or `output` is taken or in use.

    Example:
        >>> from relay_env.train import train
        >>> folder = train(output="runs/tiny", steps=64, practice=1, n_subchannels=2)
        >>> (folder / "policy.npz").is_file()
        True
    """
    check_keywords(train, options)
    settings = complete(
        env_id,
        options,
        algorithm=algorithm,
        policy=policy,
        steps=steps,
        practice=practice,
        vary=vary,
        n_envs=n_envs,
        width=width,
        depth=depth,
        checkpoint_steps=checkpoint_steps,
        seed=seed,
        learning_rate=learning_rate,
        gamma=gamma,
        group_size=group_size,
        wrapper=wrapper,
    )
    if seeds is not None:
        return begin_seeds(settings, seeds, None if output is None else Path(output), jobs)
    _check_no_jobs(jobs)
    return begin(settings, None if output is None else Path(output))


def resume(folder: str | Path, *, steps: int | None = None, jobs: int | None = None, **objects: Any) -> Path:
    """Carry a run on from its last checkpoint, on fresh channels.

    Args:
        folder: The run folder, or a folder of seeds.
        steps: A higher total, to extend the run. Once PPO or SAC has begun, it gets all of the new steps.
        jobs: For a folder of seeds, as in `train`.
        **objects: Each option that was a Python object, such as a `Channel`, and any `wrapper` that was one.

    Returns:
        The run folder.

    Raises:
        ValueError: If the folder is in use, holds no run or a damaged one, `steps` is lower than before, or an object
            differs.

    Example:
        >>> from relay_env.train import resume, train
        >>> folder = train(output="runs/extended", steps=64, practice=1, n_subchannels=2)
        >>> resume(folder, steps=128) == folder
        True
    """
    if holds_seeds(Path(folder)):
        return resume_seeds(Path(folder), steps, objects, jobs)
    _check_no_jobs(jobs)
    return carry_on(Path(folder), steps, objects)


def _check_no_jobs(jobs: int | None) -> None:
    if jobs not in (None, 1):
        raise ValueError("One run trains on one core, so jobs has no effect without seeds. Set seeds, or drop jobs.")
