"""Which variable holds which hop, and which axis is which."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from relay_env.channels.files.containers import Variable, Variables
from relay_env.channels.files.tables import INDICES
from relay_env.checks import check_choice, check_size

_AXES = ("hop", *INDICES)


def as_names(option: str, value: str | Sequence[str] | None) -> tuple[str, ...] | None:
    """Accept names as a list, or as one string with commas."""
    if value is None:
        return None
    names = value.split(",") if isinstance(value, str) else value
    if not isinstance(names, list | tuple) or not names or not all(isinstance(name, str) for name in names):
        raise ValueError(f"{option} must be a list of names, or one string with commas between them, not {value!r}.")
    return tuple(name.strip() for name in names)


def listing(variables: Variables) -> str:
    """Name a file's variables, with their shapes."""
    shown = [f"{name} {variable.describe()}" for name, variable in list(variables.items())[:30]]
    return ", ".join(shown) + (", ..." if len(variables) > 30 else "") if shown else "no variables"


def pick(variables: Variables, name: str) -> Variable:
    """Look up a numeric variable."""
    if name not in variables:
        raise ValueError(f"it has no variable {name!r}. It holds: {listing(variables)}. Choose with variables=.")
    if variables[name].kind != "numbers":
        raise ValueError(f"{name} is {variables[name].describe()}, not a plain array of numbers. Save it as one.")
    return variables[name]


def name_axes(
    name: str, shape: tuple[int, ...], axes: Sequence[str] | None, both_hops: bool, matlab: bool = False
) -> dict[str, int]:
    """Give the size of each axis in stored order, and refuse sizes past the limits before anything is read."""
    standard = axes is None
    if axes is None:
        rank = len(shape) - both_hops
        if not 1 <= rank <= 3:
            raise ValueError(f"{name} has shape {shape}, not (block, relay, subchannel). Name its axes with axes=.")
        axes = (*["hop"] * both_hops, *INDICES[-rank:])
    for axis in axes:
        check_choice("axis", axis, _AXES)
    if len(set(axes)) < len(axes) or "subchannel" not in axes or ("hop" in axes) != both_hops:
        hop = "and hop, as one array holds both hops" if both_hops else "and not hop, as each hop has its own array"
        raise ValueError(f"axes must name each axis once, with subchannel {hop}. It is {','.join(axes)}.")
    fitted = shape
    if len(shape) > len(axes):  # A row or a column may stand for a vector.
        fitted = tuple(size for size in shape if size != 1) or (1,)
    elif matlab:  # It drops trailing axes of length one.
        fitted += (1,) * (len(axes) - len(shape))
    if len(fitted) != len(axes) or 0 in shape:
        raise ValueError(f"{name} has shape {shape}, which does not fit the axes {','.join(axes)}.")
    sizes = dict(zip(axes, fitted, strict=True))
    try:
        if sizes.get("hop", 2) != 2:
            raise ValueError("The hop axis must have length 2.")
        check_size(*(sizes.get(axis, 1) for axis in INDICES))
    except ValueError as error:
        advice = " If its axes are in another order, name them with axes=." if standard else ""
        raise ValueError(f"{name} has shape {shape}, read as ({', '.join(axes)}). {error}{advice}") from None
    return sizes


def arrange(values: NDArray[Any], sizes: dict[str, int]) -> NDArray[Any]:
    """Put the axes in the order ([hop,] [block,] relay, subchannel)."""
    stored = list(sizes)
    ordered = values.reshape(tuple(sizes.values())).transpose([stored.index(axis) for axis in _AXES if axis in sizes])
    return ordered if "relay" in sizes else np.expand_dims(ordered, -2)
