import gymnasium
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode

from relay_env import solve
from support import IDS, rayleigh


@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
@pytest.mark.parametrize(
    ("env_id", "options"),
    [
        *((env_id, {}) for env_id in IDS),
        (IDS[1], {"controls": "relay", "energy_budget": True, "power_limits": "per_node", "report_bits": 3}),
        (IDS[0], {"controls": "power", "trace": rayleigh(0, 30, 3, 5), "reward": "regret"}),
    ],
)
def test_environment_i_equals_a_single_one_seeded_seed_plus_i(env_id, options, mode):
    """Gymnasium's own SyncVectorEnv drives the single environments, so the infos' layout is checked too."""
    batch = gymnasium.make_vec(env_id, 3, n_blocks=3, autoreset_mode=mode, **options)
    singles = gymnasium.make_vec(env_id, 3, "sync", {"autoreset_mode": mode}, n_blocks=3, **options)
    assert type(batch.unwrapped).__name__ == "RelayVectorEnv"
    assert batch.metadata["autoreset_mode"] is mode
    np.testing.assert_equal(batch.reset(seed=11), singles.reset(seed=11))
    for _ in range(10):
        actions = batch.action_space.sample()
        ours, theirs = batch.step(actions), singles.step(actions)
        for infos in (ours[4], theirs[4]):
            infos["final_obs"] = list(infos.get("final_obs", []))
        np.testing.assert_equal(ours, theirs)


def test_a_refused_batch_changes_nothing():
    batch, twin = (gymnasium.make_vec(IDS[0], 2) for _ in range(2))
    batch.reset(seed=[5, 9])
    twin.reset(seed=[5, 9])
    actions = batch.action_space.sample()
    with pytest.raises(ValueError, match=r"action\[1, 0\] is NaN"):
        batch.step(actions * [[1], [np.nan]])
    with pytest.raises(ValueError, match="lockstep"):
        batch.reset(options={"reset_mask": np.array([True, False])})
    np.testing.assert_equal(batch.step(actions), twin.step(actions))


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_async_vector_env_works_after_the_parent_has_used_the_oracle():
    solve(rayleigh(0, 50, 2, 16), 160.0, threads=2)
    outcomes = []
    for mode in ("async", "vector_entry_point"):
        envs = gymnasium.make_vec(f"relay_env:{IDS[0]}", 2, mode)
        envs.reset(seed=0)
        outcomes.append(envs.step(np.zeros((2, 96), np.float32)))
        envs.close()
    np.testing.assert_equal(*outcomes)
