"""Which columns of a table are the harvest, as far as their names and units tell."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from relay_env.channels.files.text import plain

Wanted = str | int | Sequence[str | int] | None
_MOST_LISTED = 40
_CLOCK = re.compile(
    r"|unnamed:\d+|index|idx|id|no|nr|row|record|recno|rn|sample|block|step|slot|t|ts|(unix|local|utc|epoch)?time.?"
    r"|time(stamp)?s?(utc|s|ms)?|date(time)?|epoch|unix|year|yr|yyyy|month|mo|mon|mm|day|dy|dd|doy|jday|hour|hr|hh"
    r"|minute|min|mn|second|sec|ss|utc|[ecmph]st"
)
# Each is searched for in a name's lower-case words, with a space between them.
_QUANTITIES = {
    "quality flag": r"\b(flags?|source|uncert\w*|qc|quality|status|std|accumulated)\b",
    "clear-sky or extraterrestrial": r"\b(clear ?sky|clrsky|etrn?|extra\w*|toa|clear)\b",
    "other radiation": r"\b(infrared|illum\w*|ir|uv\w*|par)\b",
    "ghi": r"\b(ghi|global|allsky sfc sw dwn|dw solar|glob ?hor|g h|shortwave radiation)\b",
    "dni": r"\b(dni|bni|direct|beam|gb [ni])\b",
    "dhi": r"\b(dhi|diffuse|diff|gd [hi])\b",
    "temperature": r"\b(\w*temp(erature?)?|t2m\w*|tamb|tair|air ?tc?|dry bulb|dew\w*)\b",
    "humidity": r"\b(\w*humid\w*|rh(2m)?|rhum)\b",
    "pressure": r"\b(\w*pressure|pres|press|baro\w*)\b",
    "wind speed": r"\b(wind ?(speed|dir\w*|vel\w*|gust)|wspd|wdir|w[sd](\d+m)?)\b",
    "weather": r"\b(rain\w*|precip\w*|prectot\w*|snow\w*|cloud\w*|albedo)\b",
    "position": r"\b(zenith|azimuth|elevation|altitude|lat(itude)?|lon(gitude)?|angle)\b",
    "voltage": r"\b(voltage|volts?|batt ?v\w*)\b",
    "current": r"\b(current|amps?)\b",
}
_UNIT = re.compile(r"[(\[]([^()\[\]]*)[)\]]\s*$")
_KNOWN_UNIT = re.compile(r"[kmµ]?(w|wh|j|v|a)(/?c?m.*)?|°.?|deg.*|[cfk%]|m/s|h?pa|mbar|mm|lx|lux")


class UnclearColumnError(ValueError):
    """A table has columns of different quantities, and none was named."""


class Column(NamedTuple):
    """A column of numbers."""

    place: int  # in the table
    headings: tuple[str, ...]  # from each row of the header, with its name first

    @property
    def name(self) -> str:
        """What messages call it."""
        return self.headings[0] if self.headings and self.headings[0] else f"column {self.place + 1}"

    @property
    def tells_time(self) -> bool:
        """Whether it counts rows or is a part of a date. So does one that a header leaves unnamed, as pandas's does."""
        return bool(self.headings) and tells_time(self.headings[0])

    @property
    def quantity(self) -> str:
        """What its name says that it measures. A name such as "roof" or "power" says nothing."""
        words = " ".join(re.findall(r"[a-z]+\d+m\b|t2m|[a-z]+", self.name.lower()))
        return ", ".join(quantity for quantity, pattern in _QUANTITIES.items() if re.search(pattern, words))

    @property
    def unit(self) -> str | None:
        """Its unit, from brackets after its name or from a later row of the header."""
        stated = [*_UNIT.findall(self.name), *self.headings[1:]]
        return next((plain(each) for each in stated if _KNOWN_UNIT.fullmatch(plain(each))), None)


def bare(name: str) -> str:
    """Reduce a name to what tells it from others, without a unit."""
    return plain(_UNIT.sub("", name))


def tells_time(name: str) -> bool:
    """Say whether a column of this name counts rows, or is a part of a date."""
    return _CLOCK.fullmatch(bare(name)) is not None


def choose(columns: Sequence[Column], wanted: Wanted, is_weather: bool = False) -> tuple[list[Column], bool]:
    """Give the harvest's columns, and say whether there were others. `is_weather` makes sunlight the default."""
    measured = [column for column in columns if not column.tells_time]
    if wanted is not None:
        chosen = [_find(columns, measured, each) for each in ([wanted] if isinstance(wanted, str | int) else wanted)]
    elif not measured:
        raise ValueError(f"it has no column of energy, only {_listing(columns) or 'text'}.")
    else:
        chosen = (_sunlight(measured) if is_weather else []) or measured
        if len({each.quantity for each in chosen}) > 1 or len({each.unit for each in chosen} - {None}) > 1:
            raise UnclearColumnError(
                f"its columns measure different things: {_listing(measured)}. Name the harvest's with column, as in "
                f'harvest_options=\'{{"column": "{(_sunlight(measured) or measured)[0].name}"}}\'.'
            )
    return chosen, len(chosen) < len(measured)


def _sunlight(columns: Sequence[Column]) -> list[Column]:
    """Give the global horizontal irradiance, or what a PVGIS series has in its place: a panel's power or light."""
    horizontal = [column for column in columns if column.quantity == "ghi"]
    return (horizontal or [column for name in ("p", "g(i)") for column in columns if plain(column.name) == name])[:1]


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
