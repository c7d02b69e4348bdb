"""Choose the columns of a table that hold the arrivals, from their names and units."""

import re
import string
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from relay_env.arrivals.records.options import Request
from relay_env.cautions import InputWarning
from relay_env.link.types import Floats
from relay_env.tables.text import plain

_MOST_LISTED = 40
_CLOCK = re.compile(r"|unnamed:\d+|index|block|step|slot|t|time(stamp)?s?|date|year|month|day|hour|minute|second")
_MAYBE_CLOCK = re.compile(  # Such a name may be a panel's too, as in "min,max". Its values decide.
    r"idx|id|no|nr|row|record|recno|rn|sample|ts|(unix|local|utc|epoch)?time.?|time(stamp)?s?(utc|s|ms)|datetime|epoch"
    r"|unix|yr|yyyy|mo|mon|mm|dy|dd|doy|jday|hr|hh|min|mn|sec|ss|utc|[ecmph]st"
)
_SUNLIGHT = ("ghi", "dni", "dhi")
# Each is searched for in a name's lower-case words, with a space between them.
_QUANTITIES = {
    "quality flag": r"\b(flags?|\w+ source|uncert\w*|qc|quality|status|std|accumulated)\b",
    "clear-sky or extraterrestrial": r"\b(clear ?sky|clrsky|etrn?|extra ?terr\w*|toa|\w+ (clear|extra)|clear \w+)\b",
    "other radiation": r"\b(infrared|illum\w*|ir|uv\w*|par)\b",
    "ghi": r"\b(ghi|global|allsky sfc sw dwn|dw solar|glob ?hor|g h|shortwave radiation)\b",
    "dni": r"\b(dni|bni|direct|beam|gb [ni])\b",
    "dhi": r"\b(dhi|diffuse|diff|gd [hi])\b",
    "temperature": r"\b(\w*temp(erature?)?|t2m\w*|tamb|tair|air ?tc?|dry bulb|dew\w*)\b",
    "humidity": r"\b(\w*humid\w*|rh(2m)?|rhum)\b",
    "pressure": r"\b(\w*pressure|pres|press|baro\w*)\b",
    "wind speed": r"\b(wind ?(speed|dir\w*|vel\w*|gust)|wspd|wdir|w[sd](\d+m)?)\b",
    "weather": r"\b((rain|snow|cloud)(?!y\b)\w*|precip\w*|prectot\w*|albedo)\b",
    "position": r"\b(zenith|azimuth|elevation|altitude|lat(itude)?|lon(gitude)?|angle)\b",
    "voltage": r"\b(voltage|volts?|batt ?v\w*)\b",
    "current": r"\b(current|amps?)\b",
}
_UNIT = re.compile(r"[(\[]([^()\[\]]*)[)\]]\s*$")
_UNIT_AT_THE_END = re.compile(r"[\s_]([kmMuµμn]?(?:Wh?|J)|[kmuµμ](?:wh?|j)|dBm)$")  # As in roof_mW.
_KNOWN_UNIT = re.compile(
    r"[gkmun]?(w|wh|j|v|a)(/?c?m.*)?|dbm|°.?|deg.*|[cfk%]|m/s|h?pa|mbar|mm|lx|lux|[gkm]?(bps|b(it|yte)?s?/s)"
)
# A column of one of these is surely no energy. Other names, such as "cloud" or "dni", may be those of batteries.
_NO_ENERGY = {"quality flag", "temperature", "humidity", "pressure", "wind speed", "position", "voltage"}
_NOT_HORIZONTAL = re.compile(r"normal|tilt|inclin|track|\bpoa\b|plane|north|south|east|west|axis", re.IGNORECASE)


class UnclearColumnError(ValueError):
    """A table has columns of different quantities, and none was named."""


class Column(NamedTuple):
    """A column of numbers."""

    place: int  # in the table
    headings: tuple[str, ...]  # from each row of the header, with its name first
    tells_time: bool = False  # whether it counts rows, or is a part of a date

    @property
    def name(self) -> str:
        """What messages call it."""
        return self.headings[0] if self.headings and self.headings[0] else f"column {self.place + 1}"

    @property
    def quantity(self) -> str:
        """What its name says that it measures. A name such as "roof" or "power" says nothing."""
        words = " ".join(re.findall(r"[a-z]+\d+m\b|t2m|[a-z]+", self.name.lower()))
        return ", ".join(quantity for quantity, pattern in _QUANTITIES.items() if re.search(pattern, words))

    @property
    def unit(self) -> str | None:
        """Its unit, from the end of its name or from a later row of the header."""
        for stated in (*_UNIT.findall(self.name), *self.headings[1:], *_UNIT_AT_THE_END.findall(self.name)):
            unit = re.sub("[µμ]", "u", plain(stated))
            if _KNOWN_UNIT.fullmatch(unit):
                is_mega = stated.strip().startswith(("MW", "MJ"))
                return "mega" * is_mega + re.sub(r"[/^]", "", unit).replace("²", "2")
        return None


def bare(name: str) -> str:
    """Reduce a name to what tells it from others, without a unit."""
    return plain(_UNIT.sub("", name)) or plain(name)


def may_name_a_clock(name: str) -> bool:
    """Say whether a column of this name may count rows, or be a part of a date."""
    return bool(_CLOCK.fullmatch(bare(name)) or _MAYBE_CLOCK.fullmatch(bare(name)))


def describe(headings: Sequence[tuple[str, ...]], samples: Mapping[int, Iterable[object]]) -> list[Column]:
    """Give the columns that have `samples` of their cells, by place. `headings` are those of the whole table."""
    names = {place: bare(each[0]) for place, each in enumerate(headings) if each}
    clocks = {place for place, name in names.items() if _CLOCK.fullmatch(name)}
    maybe = {place for place, name in names.items() if _MAYBE_CLOCK.fullmatch(name)}
    has_company = len(clocks | maybe) > 1
    for place in maybe & samples.keys():
        values = _roughly(samples[place])
        may_be_in_a_date = has_company and (names[place] != "min" or (values <= 60).all())
        if _runs_as_a_clock(values) or (may_be_in_a_date and (values % 1 == 0).all()):
            clocks.add(place)
    return [Column(place, headings[place], place in clocks) for place in samples]


def _roughly(cells: Iterable[object]) -> Floats:
    """Read cells well enough to tell a clock from a measurement, and leave out any that resists."""
    texts = pd.Series([str(cell).replace(",", ".") for cell in cells], dtype=object)
    values = np.asarray(pd.to_numeric(texts, errors="coerce"), np.float64)
    return values[np.isfinite(values)]


def _runs_as_a_clock(values: Floats) -> bool:
    """A clock goes one way, or mostly by one step."""
    steps = np.diff(values)
    if (steps >= 0).all() or (steps <= 0).all():
        return True
    n_usual = np.isclose(steps, np.median(steps[steps > 0]), rtol=0.01).sum()
    return bool(n_usual >= max(len(steps) / 2, 2))


def choose(columns: Sequence[Column], request: Request, is_weather: bool = False) -> tuple[list[Column], bool]:
    """Give the columns to play, and say whether there were others. `is_weather` makes sunlight the default."""
    measured = [column for column in columns if not column.tells_time]
    wanted = request.column
    if wanted is not None:
        chosen = [_find(columns, measured, each) for each in ([wanted] if isinstance(wanted, str | int) else wanted)]
        if _units_differ(chosen):
            InputWarning.issue(
                f"{_listing(chosen)} have different units, and are played as if they had one. Convert them first."
            )
    elif not measured:
        raise ValueError(f"it has no column of {request.terms.amount}, only {_listing(columns) or 'text'}.")
    else:
        chosen = (_sunlight(measured) if is_weather else []) or measured
        _check_alike(chosen, request)
    return chosen, len(chosen) < len(measured)


def _units_differ(columns: Sequence[Column]) -> bool:
    labels = "".join(label for column in columns for label in _UNIT.findall(column.name)).lower()
    are_lettered = len(labels) == len(columns) and string.ascii_lowercase.startswith(labels)  # (A) is then no ampere.
    return len({column.unit for column in columns} - {None}) > 1 and not are_lettered


def _check_alike(columns: Sequence[Column], request: Request) -> None:
    """Refuse columns that surely measure different things. Warn if names such as "sunny" and "cloud" leave it open."""
    quantities = {column.quantity for column in columns}
    units_differ = _units_differ(columns)
    if len(quantities) == 1 and not units_differ:
        return
    owner = request.terms.owner
    example = request.example(f'"column": "{(_sunlight(columns) or columns)[0].name}"')
    advice = f"{_listing(columns)}. Set column to the column to play, as in {example}, or list one for each {owner}."
    if units_differ or _NO_ENERGY & {each for named in quantities for each in named.split(", ")}:
        raise UnclearColumnError(f"its columns measure different things: {advice}")
    played = f"each column is played as the {request.terms.option} of one {owner}"
    InputWarning.issue(f"{played}, but they may measure different things: {advice}")


def _sunlight(columns: Sequence[Column]) -> list[Column]:
    """Give the global horizontal irradiance, or what a file has in its place, such as a panel's power or light."""
    global_light = [column for column in columns if column.quantity == "ghi"]
    global_light.sort(key=lambda column: _NOT_HORIZONTAL.search(column.name) is not None)
    return (global_light or [column for name in ("p", "g(i)") for column in columns if plain(column.name) == name])[:1]


def _find(columns: Sequence[Column], measured: Sequence[Column], wanted: str | int) -> Column:
    if isinstance(wanted, int):
        if not 0 <= wanted < len(measured):
            raise ValueError(f"it has no column {wanted}. Counted from 0, they are {_listing(measured)}.")
        return measured[wanted]
    tests = (
        lambda column: column.name == wanted,
        lambda column: plain(wanted) in map(plain, (column.name, *column.headings)),
        lambda column: plain(wanted) == bare(column.name),
        lambda column: plain(wanted) == column.quantity,
    )
    for test in tests:
        found = list(filter(test, columns))
        if len(found) > 1:
            raise ValueError(f"{wanted!r} could be any of {_listing(found)}. Give the whole name, or a number from 0.")
        if found:
            return found[0]
    raise ValueError(f"it has no column of numbers named {wanted!r}. It has {_listing(measured)}.")


def _listing(columns: Sequence[Column]) -> str:
    return ", ".join(column.name[:60] for column in columns[:_MOST_LISTED]) + ", ..." * (len(columns) > _MOST_LISTED)
