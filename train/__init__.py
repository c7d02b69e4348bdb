"""Training with Stable-Baselines3. It needs the `train` extra."""

from relay_env.extras import require as _require

_require("train")

from relay_env.agents.learned.sb3_zip import save_model  # noqa: E402
from relay_env.train.loop import resume, train  # noqa: E402
from relay_env.train.ppo_policy import SymmetricPolicy  # noqa: E402
from relay_env.train.vec_env import make_sb3_env  # noqa: E402

__all__ = ["SymmetricPolicy", "make_sb3_env", "resume", "save_model", "train"]
