"""The oracle, heuristic and learned policies. Each follows Stable-Baselines3's `predict` convention."""

from relay_env.agents.adapters import from_rule, per_relay
from relay_env.agents.base import Agent
from relay_env.agents.catalogue import AGENTS
from relay_env.agents.making import load_agent, make_agent

__all__ = ["AGENTS", "Agent", "from_rule", "load_agent", "make_agent", "per_relay"]
