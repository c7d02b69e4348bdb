"""Users' warning filters may name this module, so it must not move. The class is defined in `support.cautions`."""

from relay_env.support.cautions import MisleadingScoreWarning

__all__ = ["MisleadingScoreWarning"]
