"""Training with Stable-Baselines3. It needs the `train` extra."""

from relay_env.support.extras import require as _require

_require("train")

from relay_env.agents.learned.storage.sb3_zip import save_model  # noqa: E402
from relay_env.train.battery_policy import BatteryPolicy, SchedulerPolicy  # noqa: E402
from relay_env.train.groups import GroupRolloutBuffer  # noqa: E402
from relay_env.train.ppo_policy import SymmetricPolicy  # noqa: E402
from relay_env.train.reinforcement.vec_env import make_sb3_env  # noqa: E402
from relay_env.train.runs.callback import CeilingCallback  # noqa: E402
from relay_env.train.runs.entry import resume, train  # noqa: E402

__all__ = [
    "BatteryPolicy",
    "CeilingCallback",
    "GroupRolloutBuffer",
    "SchedulerPolicy",
    "SymmetricPolicy",
    "make_sb3_env",
    "resume",
    "save_model",
    "train",
]
