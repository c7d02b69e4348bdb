"""Find the hops among a file's variables, or in its matrix."""

from collections.abc import Sequence

import numpy as np

from relay_env.cautions import InputWarning
from relay_env.channels.files.axes import INDICES, arrange, axes_with_complex, name_axes
from relay_env.channels.files.gains import HOPS, Hop
from relay_env.channels.files.matrices import Matrix
from relay_env.channels.files.numpy_files import NPY_NAME
from relay_env.channels.files.variables import (
    NUMBERS,
    Variable,
    Variables,
    find,
    leaves,
    listing,
    members_of,
    read_numbers,
)

Names = Sequence[str] | None


def both_hops(variables: Variables, names: Names, axes: Names) -> list[Hop]:
    """Read two variables, or one that holds both hops: an array, a cell of two, or a struct or group."""
    if names is None and not any(name in variables for name in HOPS):
        names = [_sole_stack(variables, axes)]
    names = names or HOPS
    if len(names) == 1:
        names = _hops_within(variables, names[0])
    if len(names) == 1:
        return split_stack(read_hop(variables, names[0], axes, is_stack=True))
    return [read_hop(variables, name, axes, is_stack=False) for name in names]


def one_hop(variables: Variables, name: str | None, axes: Names, hop: int) -> Hop:
    """Read the variable `name`, or else the only one, or the one with the hop's usual name."""
    if name is None:
        found = leaves(variables)
        name = next(iter(found)) if len(found) == 1 else HOPS[hop]
    return read_hop(variables, name, axes, is_stack=False)


def hop_of_matrix(matrix: Matrix, axes: Names, is_stack: bool = False) -> Hop:
    """Name a matrix's axes, which unless the user says otherwise are (relay, subchannel)."""
    if axes is None and matrix.rows_are not in (None, "relay"):
        columns = "relay" if matrix.rows_are == "subchannel" else "subchannel"
        raise ValueError(f"each row is a {matrix.rows_are}. Name the axes, as in axes='{matrix.rows_are},{columns}'.")
    sizes = name_axes("the matrix", matrix.values.shape, axes, is_stack)
    lines = np.broadcast_to(matrix.lines[:, None], matrix.values.shape)
    line_of = arrange(lines, sizes).real.astype(np.int64)
    return Hop("a gain", arrange(matrix.values, sizes), line_of, axes_with_complex(sizes))


def split_stack(stack: Hop) -> list[Hop]:
    """Take apart values whose first axis is the hop."""
    rows = [None, None] if stack.rows is None else stack.rows
    return [
        Hop(f"{stack.name}'s {name}", stack.values[hop], rows[hop], stack.axes_with_complex)
        for hop, name in enumerate(HOPS)
    ]


def pick(variables: Variables, name: str) -> Variable:
    """Look up a variable that holds numbers."""
    variable = find(variables, name)
    if variable is None:
        raise ValueError(f"it has no variable {name!r}. It holds: {listing(variables)}. Choose with variables=.")
    if variable.kind != NUMBERS:
        members = members_of(variable)
        advice = "Save it in this file as one."
        if any(member.kind == NUMBERS for member in leaves(members).values()):
            separator = {"cell": "", "group": "/"}.get(variable.kind, ".")
            inside = {name + separator + key: member for key, member in members.items()}
            advice = f"It holds: {listing(inside)}. Choose with variables=."
        raise ValueError(f"{name} is {variable.describe()}, not a plain array of numbers. {advice}")
    return variable


def read_hop(variables: Variables, name: str, axes: Names, is_stack: bool, indices: Sequence[str] = INDICES) -> Hop:
    """Read one variable, with its axes in the order of `indices`."""
    variable = pick(variables, name)
    if variable.reversed_axes:
        fault = f"{name} has Octave's axes in reverse. For Octave's own order, drop /value from variables."
        if axes is None:
            raise ValueError(fault)
        InputWarning.issue(fault)
    sizes = name_axes(name, variable.shape, axes, is_stack, variable.matlab, indices)
    return Hop(name, arrange(read_numbers(variable), sizes, indices), axes_with_complex=axes_with_complex(sizes))


def _hops_within(variables: Variables, name: str) -> list[str]:
    """Give the paths of the two hops, if `name` has them as members, and otherwise `name` alone."""
    holder = find(variables, name)
    members = {} if holder is None else members_of(holder)
    if all(hop in members for hop in HOPS):
        return [f"{name.rstrip('/')}.{hop}" for hop in HOPS]
    if holder is not None and holder.kind == "cell" and len(members) == len(HOPS):
        return [name + member for member in members]
    return [name]


def _sole_stack(variables: Variables, axes: Names) -> str:
    """Name the one array that holds both hops, or say what the file lacks."""
    found = leaves(variables)
    numeric = [name for name, variable in found.items() if variable.kind == NUMBERS]
    if len(numeric) == 1:
        shape = found[numeric[0]].shape
        looks_stacked = numeric == [NPY_NAME] and len(shape) > 2 and shape[0] == len(HOPS)
        if "hop" in axes if axes else looks_stacked:
            return numeric[0]
    pairs = [name for name, variable in found.items() if _is_cell_of_two_arrays(variable)]
    if pairs:
        advice = f"If the cell {pairs[0]} holds the two hops, set variables='{pairs[0]}'."
    elif numeric:
        advice = (
            "Name the two hops with variables=. If one array holds both hops, name its axes with axes=, and include "
            "the axis hop. If the file holds only one link, the second hop is missing: give that hop's file too, and "
            "name the axes."
        )
    else:
        advice = "None is a plain array of numbers. Save each hop as one, of shape (block, relay, subchannel)."
    raise ValueError(f"it has no first_hop and second_hop. It holds: {listing(variables)}. {advice}")


def _is_cell_of_two_arrays(variable: Variable) -> bool:
    return variable.kind == "cell" and [member.kind for member in members_of(variable).values()] == [NUMBERS] * 2
