"""Work out which axis of a stored array is the block, the relay and the subchannel, and put them in that order."""

import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from relay_env.cautions import InputWarning
from relay_env.channels.files.variables import as_complex
from relay_env.support.checks import check_choice, check_size

INDICES = ("block", "relay", "subchannel")
_AXES = ("hop", *INDICES, "complex")
_PICK = re.compile(r"(\w+)\s*=\s*(\d{1,9})")  # As in antenna=0: one index of an axis that a channel does not have.
_HOW_TO_NAME = (
    "Name each with axes=, from block, relay, subchannel and hop. Write complex for an axis of real and imaginary "
    "parts, and antenna=0 to pick one index of any other axis."
)

Sizes = dict[str, int]  # The length of each axis, in stored order.


def name_axes(
    name: str,
    shape: tuple[int, ...],
    axes: Sequence[str] | None,
    both_hops: bool,
    matlab: bool = False,
    indices: Sequence[str] = INDICES,
) -> Sizes:
    """Match the axes to a shape, and refuse sizes past the limits before anything is read.

    Args:
        name: The array's, for messages.
        shape: As stored.
        axes: The user's names, or None for ([hop,] block, relay, subchannel), of which leading ones may be absent.
        both_hops: Whether the array holds both hops.
        matlab: Whether trailing axes of length one may have been dropped.
        indices: The axes that the array may have, in their usual order, with block first and subchannel last.
    """
    if 0 in shape:
        raise ValueError(f"{name} is empty: its shape is {shape}.")
    named = _with_distinct_picks(axes or _standard_axes(name, shape, both_hops, indices))
    _check_names(named, both_hops, indices)
    fitted = list(shape)
    while len(fitted) > len(named) and 1 in fitted:  # Axes of length one are dropped, the last ones first.
        del fitted[len(fitted) - 1 - fitted[::-1].index(1)]
    if matlab:
        fitted += [1] * (len(named) - len(fitted))
    if len(fitted) != len(named):
        raise ValueError(f"{name} has shape {shape}, which does not fit the axes {','.join(named)}. {_HOW_TO_NAME}")
    sizes = dict(zip(named, fitted, strict=True))
    try:
        _check_sizes(sizes)
    except ValueError as error:
        advice = "" if axes else " If its axes are in another order, name them with axes=."
        raise ValueError(f"{name} has shape {shape}, read as ({', '.join(named)}). {error}{advice}") from None
    if not axes and "block" not in sizes and sizes["subchannel"] == 1 and sizes.get("relay", 1) > 1:
        hop = "hop," * both_hops
        InputWarning.issue(
            f"{name} is a single column, and is read as {sizes['relay']} relays with one subchannel. For one relay's "
            f"subchannels set axes='{hop}subchannel', and to confirm this reading axes='{hop}relay,subchannel'."
        )
    return sizes


def arrange(values: NDArray[Any], sizes: Sizes, indices: Sequence[str] = INDICES) -> NDArray[Any]:
    """Put the axes in the order of hop and `indices`, after any picks. Only hop and block may then be absent."""
    order = ("hop", *indices, "complex")
    picks = tuple(int(pick[2]) if (pick := _PICK.fullmatch(axis)) else slice(None) for axis in sizes)
    values = np.asarray(values.reshape(tuple(sizes.values()))[picks])
    stored = [axis for axis in sizes if axis in order]
    values = values.transpose([stored.index(axis) for axis in order if axis in stored])
    if "complex" in sizes:
        if values.dtype.kind == "c":
            raise ValueError("its values are complex already, so no axis holds their parts. Name that axis otherwise.")
        values = as_complex(values[..., 0], values[..., 1])
    leading = [sizes[axis] for axis in ("hop", "block") if axis in sizes]
    return values.reshape(*leading, *(sizes.get(axis, 1) for axis in indices[1:]))


def axes_with_complex(sizes: Sizes) -> str:
    """Give the axes under which the last one, if it has length 2, would hold real and imaginary parts."""
    *others, last = sizes
    if sizes[last] != 2 or last != "subchannel" or "complex" in others:
        return ""
    unnamed = [axis for axis in others if axis in INDICES]
    renamed = iter(INDICES[len(INDICES) - len(unnamed) :])
    return ",".join([*(next(renamed) if axis in INDICES else axis for axis in others), "complex"])


def _standard_axes(name: str, shape: tuple[int, ...], both_hops: bool, indices: Sequence[str]) -> tuple[str, ...]:
    rank = len(shape) - both_hops
    longer = [size for size in shape if size > 1]
    if rank > len(indices) and len(longer) - both_hops == len(indices) and longer[-1] != 2:
        rank = len(indices)  # The other axes have length one, and the last cannot be real and imaginary parts.
    if not 1 <= rank <= len(indices):
        raise ValueError(f"{name} has shape {shape}, not ({', '.join(indices)}). {_HOW_TO_NAME}")
    return (*["hop"] * both_hops, *indices[-rank:])


def _with_distinct_picks(axes: Sequence[str]) -> list[str]:
    """Tell apart two picks that are written alike, as those of the receiver's and the transmitter's antenna may be."""
    named: list[str] = []
    for axis in axes:
        named.append(f"another_{axis}" if axis in named and _PICK.fullmatch(axis) else axis)
    return named


def _check_names(axes: Sequence[str], both_hops: bool, indices: Sequence[str]) -> None:
    for axis in axes:
        try:
            if not _PICK.fullmatch(axis):
                check_choice("axis", axis, ("hop", *indices, "complex"))
        except ValueError as error:
            raise ValueError(f"{error} To pick one index of another axis, write it as in antenna=0.") from None
    if len(set(axes)) < len(axes) or ("hop" in axes) != both_hops:
        hop = "with hop, as one array holds both hops" if both_hops else "without hop, as each hop has its own array"
        raise ValueError(f"axes must name each axis once, {hop}. It is {','.join(axes)}.")


def _check_sizes(sizes: Sizes) -> None:
    for axis, size in sizes.items():
        if axis in ("hop", "complex") and size != 2:
            raise ValueError(f"The {axis} axis must have length 2.")
        if (pick := _PICK.fullmatch(axis)) and int(pick[2]) >= size:
            raise ValueError(f"The {pick[1]} axis has length {size}, so its index runs from 0 to {size - 1}.")
    blocks, relays, subchannels = (sizes.get(axis, 1) for axis in INDICES)
    passed_over = math.prod(size for axis, size in sizes.items() if axis not in _AXES)  # These are read too.
    check_size(blocks * passed_over, relays, subchannels)
