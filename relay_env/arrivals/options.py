"""The options that choose a harvest or traffic, and the source of arrivals that they describe."""

import os
from collections.abc import Mapping, Sized
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from relay_env.arrivals.records.load import Recording, is_list_of_paths, is_pandas, read_recording
from relay_env.arrivals.records.options import TRAFFIC, LogOptions, RecordOptions, Terms
from relay_env.arrivals.sources import (
    ArrivalModel,
    Arrivals,
    CheckedModel,
    OnOffChain,
    PoissonPackets,
    RecordedArrivals,
)
from relay_env.link.types import Floats
from relay_env.support.checks import MAX_GAINS, build, check_choice, check_number, nonnegative_array, real_array

CHAINS = ("bursts", "bernoulli")
POISSON = "poisson"  # For traffic alone.
_MOST_PACKETS = 1e6  # For one user, on average in a block.
_LEAST_DUTY, _LONGEST_DWELL = 1e-9, 1e12


@dataclass(frozen=True, eq=False)
class ArrivalOptions:
    """The option `harvest` or `traffic`, with the three whose names begin with it."""

    terms: Terms
    given: Any  # the name of a chain, a file, an array, a table, the user's model, or None
    duty: float  # the share of the blocks in which something arrives
    dwell: float  # the mean length of a burst, in blocks
    file_options: Mapping[str, Any] | None

    def check(self, usual_duty: float, usual_dwell: float) -> None:
        """Refuse a value that is out of range, or that differs from its default and would have no effect."""
        option = self.terms.option
        if not isinstance(self.file_options, Mapping | None):
            raise ValueError(
                f'{option}_options must be a dict, such as {{"split": "test"}}, not {self.file_options!r}.'
            )
        check_number(f"{option}_duty", self.duty, _LEAST_DUTY, _MOST_PACKETS if self.chain == POISSON else 1)
        check_number(f"{option}_dwell", self.dwell, 1, _LONGEST_DWELL)
        needs = {
            "options": (self._replays or not self.file_options, f"a file or an array as the {option}"),
            "duty": (self.chain is not None or self.duty == usual_duty, f"{option}='bursts' or 'bernoulli'"),
            "dwell": (self.chain == "bursts" or self.dwell == usual_dwell, f"{option}='bursts'"),
        }
        for suffix, (is_met, need) in needs.items():
            if not is_met:
                raise ValueError(
                    f"{option}_{suffix} has no effect without {need}. Set that, or drop {option}_{suffix}."
                )

    @cached_property
    def chain(self) -> str | None:
        """The name of the built-in chain, if that is what arrives. A user's file named poisson keeps its name."""
        if not isinstance(self.given, str):
            return None
        is_poisson = self.given == POISSON and self.terms == TRAFFIC and not Path(POISSON).is_file()
        return self.given if self.given in CHAINS or is_poisson else None

    @property
    def _replays(self) -> bool:
        return not (self.given is None or self.chain or isinstance(self.given, ArrivalModel))

    @cached_property
    def _reading(self) -> RecordOptions:
        return build(LogOptions if self.terms == TRAFFIC else RecordOptions, self.file_options or {})

    @cached_property
    def recording(self) -> Recording | None:
        """The whole record, if one is replayed, read from its file."""
        if not self._replays:
            return None
        given, option = self.given, self.terms.option
        if isinstance(given, str) and given.isalpha() and not Path(given).exists():
            if given.lower() == "none":
                raise ValueError(f"For none, set {option}=None, without quotes.")
            check_choice(option, given, (*CHAINS, *[POISSON] * (self.terms == TRAFFIC), "None", "a file's path"))
        if isinstance(given, str | os.PathLike) or is_pandas(given) or is_list_of_paths(given):
            return read_recording(given, self._reading.request(self.terms))
        if not isinstance(given, Sized):
            raise ValueError(
                f"{option} must be 'bursts', 'bernoulli', an array or a file with a row for each block, or an object "
                f"with a method draw(rng, n_blocks, {self.terms.n_owners}), not {given!r}."
            )
        if self._reading.request(self.terms) != RecordOptions().request(self.terms):
            raise ValueError(
                "Options such as column and missing are for a file or a pandas table. Drop them, or pass one of those."
            )
        if real_array(option, given).size > MAX_GAINS:
            raise ValueError(f"{option} has more than the limit of {MAX_GAINS:,} entries.")
        return Recording(nonnegative_array(option, given), columns=[], changes=[], cautions=[])

    @cached_property
    def trace(self) -> Floats | None:
        """The part of the record that is replayed."""
        return None if self.recording is None else self._reading.part_of(self.recording.values)

    @property
    def condition(self) -> str | None:
        """What a policy records of these arrivals. Any trace counts as the same, since testing takes another."""
        if self.trace is not None:
            return "a trace"
        return None if self.given is None else self.chain or type(self.given).__qualname__

    def in_memory(self) -> dict[str, Any]:
        """Give the options that replay the same record with no file."""
        if self.recording is None:
            return {}
        part = {name: value for name, value in (self.file_options or {}).items() if name in ("split", "train_share")}
        return {self.terms.option: self.recording.values, f"{self.terms.option}_options": part}

    def make_source(self, n_blocks: int, n_owners: int, scales_each: bool = False) -> Arrivals:
        """Make the source of the arrivals. With `scales_each`, each column of a record gets a mean of 1."""
        if self.chain == POISSON:
            return PoissonPackets(float(self.duty))
        if self.chain == "bursts":
            return OnOffChain.with_dwell(float(self.duty), float(self.dwell), self.terms)
        if self.chain == "bernoulli":
            return OnOffChain(float(self.duty), persistence=0.0)
        if self.trace is None:
            return CheckedModel(self.given, self.terms)
        if self._reading.request(self.terms).log and self.trace.shape[1] not in (1, n_owners):
            raise ValueError(
                f"The traffic log has {self.trace.shape[1]} users, and the scenario has {n_owners}. With the built-in "
                "channel, set n_users. With a trace, keep the same number of users in the trace and in the log. Or "
                "leave user out of traffic_options, and each user plays the whole log from a different start."
            )
        return RecordedArrivals(self.trace, n_blocks, n_owners, self.terms, scales_each)
