import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from relay_env.envs.controls.choices import CONTROLS
from relay_env.envs.spaces.layout import Layout
from relay_env.link.links import Links
from support import needs_train


@st.composite
def layouts(draw, controls=("all",)):
    n_relays = draw(st.integers(1, 4))
    harvesting = [{"n_batteries": n, "harvests": True} for n in (1, n_relays)]
    return Layout(
        links=Links(n_relays, draw(st.integers(1, 5))),
        history=draw(st.integers(1, 4)),
        controls=CONTROLS[draw(st.sampled_from(controls))],
        **draw(st.sampled_from([{"n_batteries": n} for n in (0, 1, n_relays + 1)] + harvesting)),
    )


@given(layouts(("all", "pairing_relay", "power")))
def test_the_parts_cover_each_entry_once_and_join_again(layout):
    actions = np.arange(3 * layout.action_size).reshape(3, -1)
    parts = layout.split_actions(actions)
    assert sorted(np.concatenate([part.ravel() for part in parts])) == actions.ravel().tolist()
    np.testing.assert_array_equal(layout.join_actions(parts), actions)

    observations = np.arange(3 * layout.observation_size, dtype=np.float32).reshape(3, -1)
    others = {name: part.reshape(3, -1) for name, part in layout.split_observations(observations)._asdict().items()}
    np.testing.assert_array_equal(layout.join_observations(others.pop("csi"), others), observations)


@needs_train
@given(layouts())
def test_a_layout_is_found_from_its_sizes(layout):
    from relay_env.train.reinforcement.actor import find_layout

    assert find_layout(layout.observation_size, layout.action_size, layout.n_relays, layout.n_subchannels) == layout
