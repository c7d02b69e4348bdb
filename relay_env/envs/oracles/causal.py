"""The ceiling on the mean return of the policies that do not know the later harvests."""

from relay_env.energy.foresight import Foresight
from relay_env.energy.harvesting import Harvesting
from relay_env.envs.scenario.definition import Scenario
from relay_env.envs.simulation import Simulation


def why_no_causal_ceiling(scenario: Scenario) -> str:
    """Say why a scenario has no causal ceiling. The text is empty if it has one."""
    if scenario.harvest is None:
        return "A causal ceiling charges for foresight of a harvest. Set harvest to 'bursts' or 'bernoulli'."
    if scenario.arrivals.chain is None:
        return (
            "A causal ceiling needs the harvest's law, which is unknown for a trace or an object. Set harvest to "
            "'bursts' or 'bernoulli', or use the hindsight bound."
        )
    return ""


def causal_term(simulation: Simulation) -> float:
    """Give the first episode's term of the mean that bounds every causal policy, as a mean over its blocks."""
    scenario, supply = simulation.scenario, simulation.scenario.supply
    assert isinstance(supply, Harvesting)
    are_independent = scenario.uses_fading_model and scenario.doppler is None
    foresight = Foresight(supply, simulation.episodes()[0], simulation.model, are_independent)
    return foresight.bound(supply.arrivals_of(simulation.batteries, 0)) / scenario.n_subchannels / scenario.n_blocks
