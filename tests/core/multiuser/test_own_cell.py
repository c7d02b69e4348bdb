"""A user's own channels for several users: files, traces, models and positions."""

import numpy as np
import pytest
from scipy.io import savemat

from relay_env.agents import make_agent
from relay_env.cautions import InputWarning
from relay_env.multiuser import UserChannel, load_channel
from support import TRACES, USERS, make, needs_traces, play, rayleigh

RNG = np.random.default_rng(0)
ARRAYS = {
    "first_hop": RNG.exponential(8, (7, 2, 4)),
    "second_hop": RNG.exponential(8, (7, 3, 2, 4)),
    "direct": RNG.exponential(1, (7, 3, 4)),
}
CELL = UserChannel(**ARRAYS)


def assert_same(channel, expected):
    for name, gains in vars(expected).items():
        np.testing.assert_allclose(getattr(channel, name), gains)


def test_named_arrays_are_read_in_any_order_of_axes_and_split(tmp_path):
    np.savez(tmp_path / "a.npz", **ARRAYS)
    assert_same(load_channel(tmp_path / "a.npz", split="test", train_share=0.6), CELL[4:])
    savemat(
        tmp_path / "b.mat", {name: 10 * np.log10(gains.T) for name, gains in zip("abd", ARRAYS.values(), strict=True)}
    )
    assert_same(
        load_channel(tmp_path / "b.mat", variables="a,b,d", axes="subchannel,relay,user,block", unit="db"), CELL
    )


def test_one_array_of_all_links_is_taken_apart(tmp_path):
    links = np.full((5, 1, 3, 1, 7, 4), np.nan, complex)  # Nothing between the relays is read.
    for block, subchannel in np.ndindex(7, 4):
        at = links[:, 0, :, 0, block, subchannel]
        at[:2, 0], at[2:, 1:], at[2:, 0] = (1j * np.sqrt(gains[block, ..., subchannel]) for gains in ARRAYS.values())
    np.save(tmp_path / "a.npy", links)
    for axes in ("receiver,antenna=0,transmitter,antenna=0,block,subchannel", "receiver,transmitter,block,subchannel"):
        assert_same(load_channel(tmp_path / "a.npy", axes=axes), CELL)
    with pytest.raises(ValueError, match="5 transmitter"):
        load_channel(tmp_path / "a.npy", axes="transmitter,receiver,block,subchannel")
    with pytest.raises(ValueError, match="receiver,transmitter"):
        load_channel(tmp_path / "a.npy")


def test_a_trace_and_a_model_are_played_as_given_and_set_the_sizes():
    class Model:
        def draw(self, rng, n_blocks, n_relays, n_subchannels, n_users):
            return CELL[2 : 2 + n_blocks]

    for options in ({"trace": CELL, "trace_start": 2}, {"channel_model": Model(), "n_users": 3, "n_subchannels": 4}):
        env = make(USERS, n_blocks=3, **options).unwrapped
        env.reset(seed=0)
        assert env.positions is None
        for block in (2, 3, 4):
            assert_same(env.channel, CELL[block])
            env.step(env.action_space.sample())
    deaf = make(USERS, trace=UserChannel(CELL.first_hop, CELL.second_hop), model="af", traffic=None).unwrapped
    assert (deaf.scenario.direct_link, deaf.scenario.n_users, deaf.scenario.n_blocks) == (False, 3, 7)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"trace": CELL, "n_users": 5}, "n_users=5 contradicts"),
        ({"trace": CELL, "user_radius": 0.1}, "user_radius would have no effect"),
        ({"trace": rayleigh(0, 3, 2, 2)}, "must be a UserChannel"),
        ({"channel_model": type("Old", (), {"draw": lambda self, rng, blocks, relays, size: 0})()}, "n_users"),
    ],
)
def test_what_does_not_fit_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        make(USERS, **options)


def test_a_cells_file_is_not_played_for_one_destination_in_silence(tmp_path):
    np.savez(tmp_path / "users.npz", **ARRAYS)
    with pytest.raises(ValueError, match=USERS):
        make(trace=tmp_path / "users.npz")
    np.savez(tmp_path / "direct.npz", **ARRAYS | {"second_hop": ARRAYS["first_hop"]})
    with pytest.warns(InputWarning, match=f"direct links.*{USERS}"):
        make(trace=tmp_path / "direct.npz")


@pytest.mark.parametrize("options", [{"n_users": 2}, {"user_positions": [[0.5, 0.9], 1.2]}])
def test_the_positions_are_those_that_set_the_mean_gains(options):
    env = make(USERS, profile="iid", n_subchannels=2000, n_blocks=1, ceiling=False, doppler=None, **options).unwrapped
    env.reset(seed=1)
    relays, users = env.positions
    distances = [np.linalg.norm(each, axis=-1) for each in (relays, users[:, None] - relays, users)]
    for name, distance in zip(ARRAYS, distances, strict=True):
        np.testing.assert_allclose(getattr(env.channel, name).mean(axis=-1), distance**-3.0, rtol=0.08)
    assert "n_users" in options or users.tolist() == [[0.5, 0.9], [1.2, 0]]


@needs_traces
def test_on_the_ray_traced_cell_the_oracle_is_near_the_bound():
    reading = {"axes": "receiver,transmitter,block,subchannel", "noise_power": 1e-8}
    env = make(USERS, trace=TRACES / "ray_traced_cell.npy", trace_options=reading, n_blocks=40)
    infos = play(env, make_agent("oracle", env))
    assert 0.98 < sum(info["spectral_efficiency"] for info in infos) / infos[-1]["episode_ceiling"] <= 1
