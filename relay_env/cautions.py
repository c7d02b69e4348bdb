"""The classes of the warnings that a score may mislead. Their common base is `MisleadingScoreWarning`.

Users' warning filters name this module, and stored results name its classes. So neither may be renamed.
"""

from relay_env.support.cautions import MisleadingScoreWarning as MisleadingScoreWarning


class InputWarning(MisleadingScoreWarning):
    """A file may have been misread, or an option looks mistaken or has no effect."""


class ActionWarning(MisleadingScoreWarning):
    """What is played may not be what the agent meant to play."""


class OutsideTrainingWarning(MisleadingScoreWarning):
    """An agent plays another scenario than those that it was trained on or made for."""


class ReusedDataWarning(MisleadingScoreWarning):
    """A policy is scored on the recorded data that it was trained on."""


class InformationLeakWarning(MisleadingScoreWarning):
    """An agent has read more than its observations hold."""


class WrapperWarning(MisleadingScoreWarning):
    """An agent plays behind other wrappers than those that it expects."""


class UnrepeatableWarning(MisleadingScoreWarning):
    """The same seed gives another episode, so the agents may not have met the same episodes."""


class RepeatedRowWarning(MisleadingScoreWarning):
    """A benchmark's row repeats another row, or pools runs that are not independent, finished runs of one method."""


class LooseCeilingWarning(MisleadingScoreWarning):
    """The ceiling lies notably above what the oracle earns."""


KINDS = {kind.__name__: kind for kind in MisleadingScoreWarning.__subclasses__()}
