"""The weights that come with the package. Finding them needs no torch."""

from pathlib import Path

from relay_env.agents.base import UnsuitedError
from relay_env.agents.learned.policy_files import read_description
from relay_env.agents.learned.training_range import outside_training
from relay_env.envs.scenario import Scenario

_WEIGHTS = Path(__file__).parent.parent / "weights"
# By history, whether the supply stores energy, and whether its limits are per node.
_FOLDERS = {
    (1, False, False): "default",
    (1, False, True): "per-node",
    (1, True, False): "budget",
    (1, True, True): "budget",
    (4, False, False): "delayed",
    (4, False, True): "delayed",
}


def shipped_policy(scenario: Scenario) -> Path:
    """Find the folder of the weights that read this scenario's observations."""
    history, supply = scenario.feedback.history, scenario.supply
    if supply.harvests:
        raise UnsuitedError("No shipped policy was trained on a harvest. Train one with `relay-env train`.")
    name = _FOLDERS.get((history, supply.stores_energy, supply.per_node))
    if name is None:
        raise UnsuitedError(
            f"No shipped policy fits history={history} with {supply.chosen_by}. They read one block of CSI, or four "
            "with no energy budget. Train one with `relay-env train`."
        )
    return _WEIGHTS / name


def why_not_learned(scenario: Scenario) -> str:
    """Say why no shipped policy is a fair baseline in a scenario. The text is empty if one is."""
    try:
        trained_on = read_description(shipped_policy(scenario))["trained_on"]
    except UnsuitedError as error:
        return str(error)
    differences = outside_training(trained_on, scenario)
    return differences and f"It was trained with {differences}. Name it in the agents to play it all the same."
