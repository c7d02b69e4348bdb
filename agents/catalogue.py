"""The agents by name."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from relay_env.agents.adapters import RelayTeam
from relay_env.agents.base import Agent, UnsuitedError
from relay_env.agents.classical import heuristics
from relay_env.agents.classical.constant import ConstantAgent
from relay_env.agents.classical.dynamic import DynamicAgent, why_not_dp
from relay_env.agents.classical.harvest import FixedFractionAgent
from relay_env.agents.classical.local import LocalAgent
from relay_env.agents.classical.paced import PacedAgent
from relay_env.agents.classical.predictive import PredictiveAgent
from relay_env.agents.classical.pricing import HarvestPacedAgent, LyapunovAgent
from relay_env.agents.classical.reference import OracleAgent, RandomAgent
from relay_env.agents.classical.scheduling import NEED_TRAFFIC, ClassicalScheduler
from relay_env.agents.classical.wiener import WienerAgent
from relay_env.agents.learned.storage.seed_folders import holds_seeds, run_folders
from relay_env.agents.learned.storage.shipped import SHIPPED_AGENTS, applies, outside_shipped_training, shipped_weights
from relay_env.envs.access import spaces_of
from relay_env.envs.scenario.definition import Scenario
from relay_env.envs.scenario.presets import USERS_ID
from relay_env.families import AnyScenario, any_scenario_of, own_spaces
from relay_env.multiuser.scenario import UserScenario
from relay_env.multiuser.schedulers import SCHEDULERS
from relay_env.solvers.paper.compiled_oam import compiled_oam
from relay_env.solvers.paper.doam.protocol import doam
from relay_env.support.cautions import caution
from relay_env.support.checks import check_choice, check_integer
from relay_env.support.extras import is_installed, require

if TYPE_CHECKING:
    from relay_env.agents.learned.sb3_agent import TrainedModel


def _stored(folder: Path, scenario: AnyScenario) -> Agent:
    require("train", "torch")
    from relay_env.agents.learned.policies import load_policy

    return load_policy(folder, scenario)


def _shipped(name: str, scenario: AnyScenario) -> Agent:
    require("train", "torch")
    from relay_env.agents.learned.policies import load_shipped

    return load_shipped(name, scenario)


def _rule(rule: heuristics.Rule) -> Callable[[Scenario], Agent]:
    return partial(heuristics.RuleAgent, rule=rule)


_FROM_SCENARIO: dict[str, Callable[[Scenario], Agent]] = {
    "oam": _rule(partial(heuristics.by_method, method=compiled_oam)),
    "doam": _rule(partial(heuristics.by_method, method=doam)),
    **{name: partial(_shipped, name) for name in SHIPPED_AGENTS},
    "wiener": WienerAgent,
    "predictive": PredictiveAgent,
    "paced": lambda scenario: (HarvestPacedAgent if scenario.supply.harvests else PacedAgent)(scenario),
    "lyapunov": LyapunovAgent,
    "fixed-fraction": FixedFractionAgent,
    "dp": DynamicAgent,
    "constant": ConstantAgent,
    "alternating": _rule(heuristics.alternating),
    "greedy": _rule(heuristics.greedy),
    "equal-power": _rule(heuristics.equal_power),
    "ordered": _rule(heuristics.ordered),
    "best-relay": _rule(heuristics.best_relay),
    "eos": _rule(heuristics.eos),
}
AGENTS = ("oracle", *_FROM_SCENARIO, "random", "local", *SCHEDULERS)
DESCRIPTIONS = {
    "oracle": "The proved optimum. It alone knows the true channel, and in a sequential task its future.",
    "oam": "The paper's centralised Lagrange-dual solver, on the newest CSI.",
    "doam": "The paper's distributed solver, over simulated messages, on the newest CSI.",
    "learned": "Shipped networks that make every choice, with no solver behind them.",
    "hybrid": "A shipped network forecasts the gains or prices the batteries, and the oracle makes the allocation.",
    "reinforced": "A shipped network, trained from rewards alone, prices the batteries or weighs the users.",
    "wiener": "The optimum for a linear forecast over time and frequency, from the episode's last 32 blocks of CSI.",
    "predictive": "The optimum under the true limits, for a linear forecast from the observation alone.",
    "paced": "Buys energy at a price that is set from the energy left, and from any that it expects.",
    "lyapunov": "Drift plus penalty: buys energy at a price that falls linearly with the battery's level.",
    "fixed-fraction": "Spends a fixed share of each battery's level.",
    "dp": "The best causal policy for one battery and independent blocks, by dynamic programming.",
    "constant": "One price on all stored energy, in every block: the one that earns most on training seeds.",
    "alternating": "The best pairs for the powers and the best powers for the pairs, in turn.",
    "greedy": "Takes the best free pair until none is left, and then finds the best powers.",
    "equal-power": "The best pairing and relays at equal power.",
    "ordered": "The best relays and powers, with each subchannel forwarded on itself.",
    "best-relay": "The optimum through the best single relay.",
    "eos": "Equal power, ordered pairing, and the first relay.",
    "random": "Uniformly random actions.",
    "local": "Each relay bids its own gains, and asks for the powers that it would want alone.",
    "max-rate": "The most sum rate over the users that have data.",
    "proportional-fair": "Weighs each user that has data by one over the mean rate that the CSI has promised it.",
    "max-weight": "Weighs each user by its backlog.",
    "m-lwdf": "Weighs each user by the age of its oldest data, over the mean rate that the CSI has promised it.",
    "deadline": "Sends the data that is worth most, where data is worth more the sooner it would be dropped.",
}
_HEURISTICS = ("alternating", "greedy", "equal-power", "ordered", "best-relay", "eos")


def baselines_for(scenario: AnyScenario) -> list[str]:
    """Name the built-in agents that apply. `doam` is left out: it earns what `oam` does, far more slowly."""
    shipped = {
        name: is_installed("torch") and applies(name, scenario) and not outside_shipped_training(name, scenario)
        for name in SHIPPED_AGENTS
    }
    if isinstance(scenario, UserScenario):
        schedulers = [name for name in SCHEDULERS if scenario.is_sequential or name not in NEED_TRAFFIC]
        return ["oracle", *(name for name in shipped if shipped[name]), *schedulers, "random"]
    supply = scenario.supply
    allocates = scenario.controls != "price"  # Under that, all agents that keep the usual pace act as `oam` does.
    suits = {
        "oracle": True,
        "oam": True,
        **shipped,
        "wiener": allocates and not scenario.feedback.perfect,
        "predictive": allocates and (scenario.feedback.lead > 0 or supply.per_node),
        "paced": supply.stores_energy,
        "lyapunov": supply.harvests,
        "fixed-fraction": supply.harvests,
        # It is the best causal policy only where the blocks are known to be independent.
        "dp": supply.harvests and scenario.uses_fading_model and not why_not_dp(scenario),
        "constant": supply.stores_energy,
        **dict.fromkeys(_HEURISTICS, allocates),
        "random": True,
    }
    return [name for name in suits if suits[name]]


def same_policy_as(name: str, controls: str) -> str | None:
    """Name the built-in agent that another becomes under `controls`, if it differs only in what those take away."""
    if controls == "price" and name in ("doam", "wiener", "predictive", *_HEURISTICS):
        return "oam"  # All of them keep the usual pace.
    return "equal-power" if (controls, name) == ("power", "eos") else None


def make_agent(name: str, env: Any, *, seed: int = 0) -> Agent:
    """Make a built-in agent.

    Args:
        name: One of `AGENTS`.
        env: The environment that it will play, or a batch of them, with or without wrappers. Only `oracle` keeps it.
        seed: For `random`.

    Returns:
        An object with Stable-Baselines3's `predict`. The shipped networks warn outside their training.

    Raises:
        ValueError: If the name is unknown, or the agent does not apply to this environment.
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
    scenario = any_scenario_of(env)
    if multi_agent and isinstance(scenario, Scenario):
        if name != "local":
            raise UnsuitedError("In the multi-agent environment each relay acts alone. Only 'local' does that.")
        return LocalAgent(scenario)
    _check_wrappers(env, scenario)
    if name == "oracle":
        return OracleAgent(env)
    if name == "random":
        return RandomAgent(scenario, seed)
    if isinstance(scenario, UserScenario):
        return _make_scheduler(name, scenario)
    if name in SCHEDULERS:
        raise UnsuitedError(f"{name} schedules several users, so it needs {USERS_ID}.")
    if name == "local":
        if scenario.controls != "all":
            raise UnsuitedError("Under local the relays make every choice between them, so it needs controls='all'.")
        return RelayTeam(LocalAgent(scenario), scenario)
    return _FROM_SCENARIO[name](scenario)


def _make_scheduler(name: str, scenario: UserScenario) -> Agent:
    if name in SHIPPED_AGENTS:
        shipped_weights(name, scenario)  # It refuses those that do not apply, with or without torch.
        return _shipped(name, scenario)
    if name not in SCHEDULERS:
        raise UnsuitedError(f"{name} serves one destination. For several users there are {', '.join(SCHEDULERS)}.")
    return ClassicalScheduler(scenario, name)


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
    scenario = any_scenario_of(env)
    if path.is_dir() or (path.is_file() and path.name in ("policy.npz", "policy.json")):
        if holds_seeds(path):
            first = next(iter(run_folders(path).values()))
            raise ValueError(f"{path} holds a run for each of several seeds. Load one of them, such as {first}.")
        _check_wrappers(env, scenario)
        return _stored(path if path.is_dir() else path.parent, scenario)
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


def _check_wrappers(env: Any, scenario: AnyScenario) -> None:
    """Caution if a wrapper has given the same shapes another scale, since our agents use the environment's own."""
    for what, outer, own in zip(("observations", "actions"), spaces_of(env), own_spaces(scenario), strict=True):
        if outer.shape == own.shape and outer != own:
            caution(f"A wrapper rescales the {what}, and this agent uses the environment's own. Drop the wrapper.")
