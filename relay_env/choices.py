"""The names of a scenario's parts. Error messages, the manual and the table of oracles all use these names."""

from enum import StrEnum


class Choice(StrEnum):
    """One choice of one part. A choice that is a value of an option, such as `model`, is named by `chosen`."""

    ONE_DESTINATION = "one destination"
    SEVERAL_USERS = "several users"
    DIRECT_LINK = "direct_link"

    FADING = "the built-in channel"
    TRACE = "trace"
    CHANNEL_MODEL = "channel_model"

    SHANNON = "Shannon rates"
    MCS = "mcs"

    SHARED_LIMIT = "one shared limit"
    NODE_LIMITS = "per-node power_limits"
    LIMIT_PER_BLOCK = "a limit for each block"
    BUDGET = "energy_budget"
    HARVEST = "harvest"

    FULL_BUFFERS = "full buffers"
    TRAFFIC = "traffic"
    USER_WEIGHTS = "user_weights"


def chosen(option: str, value: object) -> str:
    """Name the choice of a value for an option, as in model='af'."""
    return f"{option}={value!r}"
