"""The words for one kind of arrivals, in options and in messages."""

from typing import NamedTuple


class Terms(NamedTuple):
    """What one kind of arrivals is called."""

    option: str  # It also begins the names of the related options, as in `harvest_duty`.
    amount: str  # what arrives
    owner: str  # what each column belongs to
    n_owners: str  # the last argument of a user's `draw`


HARVEST = Terms("harvest", "energy", "battery", "n_batteries")
TRAFFIC = Terms("traffic", "data", "user", "n_users")
