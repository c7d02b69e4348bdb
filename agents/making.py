"""Make a built-in agent by its name, or load a trained one."""

import contextlib
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from relay_env.agents.base import Agent, UnsuitedError
from relay_env.agents.catalogue import AGENTS, CATALOGUE
from relay_env.agents.classical.distributed import LocalAgent
from relay_env.agents.learned.storage.policy_files import read_description, spaces_in
from relay_env.agents.learned.storage.run_records import holds_seeds, run_folders
from relay_env.agents.learned.wrapped import describe_spaces
from relay_env.cautions import WrapperWarning
from relay_env.envs.access import own_spaces, scenario_of, spaces_of
from relay_env.envs.scenario.definition import Scenario
from relay_env.support.checks import build, check_choice, check_integer
from relay_env.support.extras import require

if TYPE_CHECKING:
    from relay_env.agents.learned.sb3_agent import TrainedModel


def make_agent(name: str, env: Any, *, seed: int = 0, **settings: Any) -> Agent:
    """Make a built-in agent.

    Args:
        name: One of `AGENTS`.
        env: The environment that it will play, or a batch of them, with or without wrappers. Only `oracle` keeps it.
        seed: For `random`, and for the flags that `doam` loses.
        **settings: The agent's own. `doam` takes the options of `simulate_doam`, and the others take none. For
            `benchmark`, write `functools.partial(make_agent, "doam", max_rounds=3)`, or the text "doam(max_rounds=3)".

    Returns:
        An object with Stable-Baselines3's `predict`. The shipped networks warn outside their training.

    Raises:
        ValueError: If the name or a setting is not valid, or the agent does not apply to this environment.
        ImportError: If the agent needs torch, and that is not installed.

    Example:
        >>> import gymnasium
        >>> from relay_env.agents import make_agent
        >>> env = gymnasium.make("relay_env:RelayOFDM-v0")
        >>> observation, _ = env.reset(seed=0)
        >>> action, _ = make_agent("oam", env).predict(observation)
        >>> round(env.step(action)[4]["optimality"], 4)
        1.0
    """
    multi_agent = hasattr(env, "possible_agents")
    if name not in AGENTS:
        check_choice("agent", name, ["local"] if multi_agent else AGENTS)
    check_integer("seed", seed, 0)
    checked = check_settings(name, settings)
    scenario = scenario_of(env)
    if multi_agent:
        if name != "local":
            raise UnsuitedError(
                "In the multi-agent environment each relay acts alone. The only built-in agent for that is 'local'."
            )
        return LocalAgent(scenario)
    _check_wrappers(env, scenario)
    entry = CATALOGUE[name]
    if unmet := entry.unmet_needs(scenario):
        raise UnsuitedError(f"{name} needs {'; and '.join(unmet)}.")
    offered = {"env": env, "seed": seed, "settings": checked}
    return entry.make(scenario, **{keyword: offered[keyword] for keyword in entry.takes})


def check_settings(name: str, settings: Mapping[str, Any]) -> Any:
    """Give a built-in agent's settings as its dataclass, or None if it takes none. Refuse any that are not valid."""
    kind = CATALOGUE[name].settings
    if kind is None and settings:
        takers = ", ".join(other for other, entry in CATALOGUE.items() if entry.settings)
        raise ValueError(
            f"{name} has no settings, so drop {', '.join(settings)}. These agents take settings: {takers}."
        )
    return kind and build(kind, settings)


def load_agent(path: str | Path, env: Any) -> Agent:
    """Load a trained policy.

    Args:
        path: A run folder, whose best policy is taken, or a Stable-Baselines3 .zip. Loading a .zip runs the code in it.
        env: The environment that it will play, or a batch of them.

    Returns:
        An object with Stable-Baselines3's `predict`, which is deterministic by default. There is a warning if the
        policy was trained on other scenarios, or under wrappers that cannot be repeated for certain.

    Raises:
        ValueError: If there is no policy at the path, or it is damaged, or it does not fit this environment.
        ImportError: If the `train` extra is not installed.

    Example:
        >>> import gymnasium
        >>> from relay_env.agents import load_agent
        >>> from stable_baselines3 import PPO
        >>> env = gymnasium.make("relay_env:RelayOFDM-v0")
        >>> PPO("MlpPolicy", env, device="cpu").save("model.zip")
        >>> action, _ = load_agent("model.zip", env).predict(env.reset(seed=0)[0])
        >>> action in env.action_space
        True
    """
    path = Path(path)
    scenario = scenario_of(env)
    if path.is_dir() or (path.is_file() and path.name in ("policy.npz", "policy.json")):
        if holds_seeds(path):
            first = next(iter(run_folders(path).values()))
            raise ValueError(f"{path} holds a run for each of several seeds. Load one of them, such as {first}.")
        folder = path if path.is_dir() else path.parent
        _check_spaces(folder, env, scenario)
        require("train", "torch")
        from relay_env.agents.learned.policies import load_policy

        return load_policy(folder, scenario)
    try:
        return load_model(path).agent_for(env)
    except UnsuitedError as error:
        raise UnsuitedError(f"{path.name}: {error}") from None


def load_model(path: Path) -> "TrainedModel":
    """Read a Stable-Baselines3 .zip."""
    if not path.is_file() or path.suffix != ".zip":
        raise ValueError(
            f"There is no run folder or .zip at {path}. Name Python code as module:name, as in policies.mine:act for "
            "the function act in policies/mine.py. A TOML file goes before --agents."
        )
    require("train", "torch", "stable_baselines3")
    from relay_env.agents.learned.storage.sb3_zip import load_zip

    return load_zip(path)


def _check_spaces(folder: Path, env: Any, scenario: Scenario) -> None:
    """Refuse a policy that was trained on a wrapper's own spaces, unless the environment has those."""
    trained_on = spaces_in(folder)
    if trained_on is None:
        return _check_wrappers(env, scenario)
    with contextlib.suppress(ValueError):
        if describe_spaces(*spaces_of(env)) == trained_on:
            return None
    name = read_description(folder).get("wrapper")
    raise UnsuitedError(
        f"The policy in {folder} was trained behind the wrapper {name}, and needs its spaces. Give that wrapper with "
        "--wrapper or wrapper=."
    )


def _check_wrappers(env: Any, scenario: Scenario) -> None:
    """Caution if a wrapper has given the same shapes another scale, since our agents use the environment's own."""
    for what, outer, own in zip(("observations", "actions"), spaces_of(env), own_spaces(scenario), strict=True):
        if outer.shape == own.shape and outer != own:
            WrapperWarning.issue(
                f"A wrapper rescales the {what}, and this agent uses the environment's own. Drop the wrapper."
            )
