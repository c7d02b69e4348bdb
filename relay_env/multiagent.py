"""The learning counterpart of DOAM, as a PettingZoo environment. It needs the `multiagent` extra."""

from relay_env.support.extras import require as _require

_require("multiagent")

from relay_env.envs.parallel import RelayParallelEnv  # noqa: E402

__all__ = ["RelayParallelEnv"]
