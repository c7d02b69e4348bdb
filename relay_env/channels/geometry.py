"""Where the nodes are, and the mean gains that follow. The source is at (0, 0) and the destination at (1, 0)."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from relay_env.cautions import InputWarning
from relay_env.link.links import Links, UserLinks
from relay_env.link.types import Floats
from relay_env.link.user_types import MAX_USERS
from relay_env.support.checks import check_flag, check_integer, check_number, real_array

_ENDS = np.array([[0j], [1 + 0j]])  # The source and the destination, as points of the complex plane.
NEAREST = 1e-3  # To either end, since the path gain is infinite there.
_FARTHEST_LIKELY = 3  # From either end. A relay further off than this is of no use, so it was probably meant in metres.


@dataclass(frozen=True, kw_only=True, eq=False)
class Geometry:
    """Large-scale fading, drawn once an episode. A position is (x, y), or x alone for a point on the line."""

    relay_centre: float | Sequence[float] = 0.5  # of the disc that relays are spread over
    relay_radius: float = 0.1
    relay_positions: Sequence[float | Sequence[float]] | None = None  # one for each relay, in place of the disc
    path_loss_exponent: float = 3.0
    shadowing_db: float = 0.0  # the standard deviation of each link's log-normal shadowing

    def __post_init__(self) -> None:
        check_number("relay_radius", self.relay_radius, 0, 100)
        check_number("path_loss_exponent", self.path_loss_exponent, 0, 8)
        check_number("shadowing_db", self.shadowing_db, 0, 20)
        fixed = self.relay_positions is not None
        moved = self.relay_radius != Geometry.relay_radius or str(self.relay_centre) != str(Geometry.relay_centre)
        if fixed and moved:
            raise ValueError("relay_centre and relay_radius have no effect beside relay_positions. Drop them.")
        names = "relay_positions" if fixed else "relay_centre and relay_radius"
        distances = abs(self._centres - _ENDS)
        radius = 0 if fixed else self.relay_radius
        if distances.min() - radius < NEAREST:
            raise ValueError(f"{names} must keep relays {NEAREST} from the source, (0, 0), and destination, (1, 0).")
        if distances.max() > _FARTHEST_LIKELY:
            InputWarning.issue(
                f"{names} put a relay {distances.max():.3g} source-destination distances away, where it earns almost "
                "nothing. Positions are not in metres: divide them by that distance, so that 0.5 is the midpoint."
            )

    @cached_property
    def _centres(self) -> Any:
        if self.relay_positions is None:
            return np.array([_point("relay_centre", self.relay_centre)])
        if not isinstance(self.relay_positions, list | tuple | np.ndarray) or not len(self.relay_positions):
            raise ValueError("relay_positions must list a position for each relay, as in [0.3, [0.5, 0.1]].")
        return np.array([_point("relay_positions", position) for position in self.relay_positions])

    def draw_mean_gains(self, rng: np.random.Generator, n_relays: int) -> Floats:
        """Give the mean gain of each link, (2, K)."""
        # The shadowing is drawn even if it is unused, so that the fading stays the same.
        return self.mean_gains(rng.random((2, n_relays)), rng.standard_normal((2, n_relays)))

    def mean_gains(self, uniforms: Floats, normals: Floats) -> Floats:
        """Give the mean gains (..., 2, K) that standard uniform and normal draws of that shape stand for."""
        places = self.relay_places(uniforms)
        gains: Floats = abs(places - _ENDS) ** -float(self.path_loss_exponent)
        return gains * 10 ** (self.shadowing_db / 10 * normals) if self.shadowing_db else gains

    def relay_places(self, uniforms: Floats) -> Any:
        """Give the relays as points of the complex plane, (..., 1, K), for standard uniform draws (..., 2, K)."""
        return on_disc(self._centres, self.relay_radius if self.relay_positions is None else 0.0, uniforms)


def on_disc(centre: Any, radius: float, uniforms: Floats) -> Any:
    """Give points (..., 1, count) that are uniform over a disc, for standard uniform draws (..., 2, count)."""
    area, turn = uniforms[..., :1, :], uniforms[..., 1:, :]
    return centre + radius * np.sqrt(area) * np.exp(2j * np.pi * turn)


def _point(name: str, position: Any) -> complex:
    point = real_array(name, position)
    if point.shape not in ((), (2,)) or not (abs(point) <= 100).all():
        raise ValueError(f"A position in {name} is x or (x, y), each from -100 to 100, not {position!r}.")
    return complex(*point.reshape(-1).tolist())


@dataclass(frozen=True, kw_only=True, eq=False)
class UserOptions:
    """Whom the source serves."""

    n_users: int | None = None  # None is the paper's one destination
    user_radius: float = 0.3  # of the disc around (1, 0) that the users are spread over
    user_positions: Sequence[float | Sequence[float]] | None = None  # one for each user, in place of the disc
    direct_link: bool = False  # whether the users hear the source too

    def __post_init__(self) -> None:
        if self.n_users is not None:
            check_integer("The number of users (n_users)", self.n_users, 1, MAX_USERS)
        check_number("user_radius", self.user_radius, 0, 100)
        check_flag("direct_link", self.direct_link)
        if self.user_positions is not None:
            if self.user_radius != UserOptions.user_radius:
                raise ValueError("user_radius has no effect beside user_positions. Drop it.")
            if (distance := abs(self.centres).max()) > _FARTHEST_LIKELY:
                InputWarning.issue(
                    f"user_positions put a user {distance:.3g} units from the source, where it gets almost nothing. "
                    "Positions are not in metres: divide them by the cell's radius, at which snr_db holds."
                )

    @cached_property
    def centres(self) -> Any:
        """The users' fixed places as points of the complex plane, or else the centre of their disc."""
        if self.user_positions is None:
            return np.array([1 + 0j])
        if not isinstance(self.user_positions, list | tuple | np.ndarray) or not len(self.user_positions):
            raise ValueError("user_positions must list a position for each user, as in [[1, 0], [0.8, 0.3]].")
        return np.array([_point("user_positions", position) for position in self.user_positions])

    def make_links(self, n_relays: int, n_subchannels: int) -> Links:
        """Make the links between the source and these receivers."""
        if self.n_users is None:
            return Links(n_relays, n_subchannels)
        return UserLinks(n_relays, n_subchannels, int(self.n_users), bool(self.direct_link))


class Positions(NamedTuple):
    """Where one episode's nodes are, each as (x, y). The source is at (0, 0)."""

    relays: Floats  # (K, 2)
    users: Floats  # (U, 2)


def place_nodes(
    geometry: Geometry, options: UserOptions, links: Links, rng: np.random.Generator
) -> tuple[Floats, Positions | None]:
    """Give each link's mean gain, in the first two axes of `links.drawn_shape`, and with users the nodes' positions."""
    if options.n_users is None:
        return geometry.draw_mean_gains(rng, links.n_relays), None
    relays = geometry.relay_places(rng.random((2, links.n_relays)))[0]
    radius = options.user_radius if options.user_positions is None else 0.0
    users = on_disc(options.centres, radius, rng.random((2, links.n_users)))[0]  # So that a seed keeps its fading.
    distances = np.concatenate((abs(relays), abs(users[:, None] - relays).ravel(), abs(users)))
    shadowing = 10 ** (geometry.shadowing_db / 10 * rng.standard_normal(distances.size))
    path_gains = np.maximum(distances, NEAREST) ** -float(geometry.path_loss_exponent)
    positions = Positions._make(np.column_stack((points.real, points.imag)) for points in (relays, users))
    return np.resize(path_gains * shadowing, links.drawn_shape[:2]), positions
