"""The variables of a MATLAB file of any version, with structs and cells written out: ``data(2).X``."""

import warnings
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from p300dl.core.errors import P300Error, reading
from p300dl.core.sorting import natural_key
from p300dl.formats.guards import require_plausible_content, require_plausible_size

Variables = dict[str, np.ndarray]
"""Arrays of numbers or of text, without their axes of length 1."""

_MOST_DEPTH, _MOST_VARIABLES = 8, 100_000
_MOST_REFERENCES = 2**20
_KIND = "a MATLAB file"


def _is_hdf5(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(520)[512:] == b"\x89HDF\r\n\x1a\n"


def shapes(path: Path) -> dict[str, tuple[int, ...] | None]:
    """The variables at the top with their shapes, or None for a struct or cell, without loading any.

    A damaged file has none, and :func:`load` says what is wrong with it.
    """
    with suppress(P300Error), reading(path, _KIND):
        if not _is_hdf5(path):
            from scipy.io import whosmat

            return {name: None if kind in ("struct", "cell") else shape for name, shape, kind in whosmat(path)}
        import h5py

        with h5py.File(path, "r") as file:
            _checked_groups(file, path)
            arrays = {name: one for name, one in file.items() if isinstance(one, h5py.Dataset) and one.dtype != object}
            return {name: arrays[name].shape[::-1] if name in arrays else None for name in file if name[0] != "#"}
    return {}


def load(path: Path) -> Variables:
    with reading(path, _KIND), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about objects, which are passed over
        if _is_hdf5(path):
            import h5py
            from pymatreader import read_mat

            with h5py.File(path, "r") as file:
                orders = {frozenset(fields): fields for fields in map(_stated_fields, _checked_groups(file, path))}
            content = _in_order(read_mat(path, ignore_fields=["#subsystem#"]), orders)
        else:
            from scipy.io import loadmat

            require_plausible_content(path)
            content = loadmat(path, simplify_cells=True)
        variables: Variables = {}
        for name in (name for name in content if not name.startswith(("__", "#"))):
            for key, value in _flattened(name, content[name], 0):
                variables[key] = value
                if len(variables) > _MOST_VARIABLES:
                    raise P300Error(f"{path} has over {_MOST_VARIABLES:,} variables. Save the recording's alone.")
        return variables


def _checked_groups(file: Any, path: Path) -> list[Any]:
    """All groups of an HDF5 file. Refuses one that points into other files, or that would unpack to far too much."""
    import h5py

    arrays, groups, seen = [], [file], {file.id}
    for group in groups:  # grows as groups are found
        for name in group:
            one = group[name] if isinstance(group.get(name, getlink=True), h5py.HardLink) else None
            if isinstance(one, h5py.Group) and one.id not in seen:
                groups.append(one)
                seen.add(one.id)
            elif isinstance(one, h5py.Dataset) and not one.external and not one.is_virtual:
                arrays.append((one.size, one.dtype))
            else:
                raise P300Error(
                    f"{path} holds the link {name[:40]!r}, and MATLAB writes none. Save it again from MATLAB."
                )
    require_plausible_size(path, sum(size * dtype.itemsize for size, dtype in arrays if dtype.kind != "O"))
    if sum(size for size, dtype in arrays if dtype.kind == "O") > _MOST_REFERENCES:
        raise P300Error(f"{path} has over {_MOST_REFERENCES:,} cells. Save the recording's variables alone.")
    return groups


def _stated_fields(group: Any) -> list[str]:
    """A struct's fields in the order that MATLAB gave them, or none where the file does not say."""
    fields = group.attrs.get("MATLAB_fields")
    spelled = [one for one in fields if isinstance(one, np.ndarray)] if isinstance(fields, np.ndarray) else []
    return [letters.tobytes().decode("latin-1") for letters in spelled]


def _in_order(value: Any, orders: dict[frozenset[str], list[str]]) -> Any:
    """Fields as the file orders them, or else by name. pymatreader's order changes from one process to the next."""
    if isinstance(value, dict):
        fields = orders.get(frozenset(value)) or sorted(value, key=lambda name: (natural_key(name), name))
        return {field: _in_order(value[field], orders) for field in fields}
    return [_in_order(one, orders) for one in value] if isinstance(value, list) else value


def _is_single(value: Any) -> bool:
    return isinstance(value, str) or (isinstance(value, np.ndarray | np.generic | int | float) and np.size(value) <= 1)


def _as_list(value: Any) -> list[Any] | None:
    is_cell = isinstance(value, np.ndarray) and value.dtype == object and value.ndim > 0
    return value if isinstance(value, list) else list(value.ravel()) if is_cell else None


def _flattened(name: str, value: Any, depth: int) -> Iterator[tuple[str, np.ndarray]]:
    if depth > _MOST_DEPTH:
        return
    if hasattr(value, "_fieldnames"):  # SciPy leaves the structs of some cells as objects
        value = {field: getattr(value, field) for field in value._fieldnames}
    if isinstance(value, dict):
        fields = [_as_list(one) for one in value.values()]
        is_struct_array = all(fields) and len({len(one or ()) for one in fields}) == 1 and len(fields) > 1
        if is_struct_array and any(np.ndim(one[0]) > 1 for one in fields if one and isinstance(one[0], np.ndarray)):
            rows = zip(*filter(None, fields), strict=True)
            yield from _flattened(name, [dict(zip(value, row, strict=True)) for row in rows], depth + 1)
        else:
            for field, one in value.items():
                yield from _flattened(f"{name}.{field}", one, depth + 1)
    elif (items := _as_list(value)) is not None:
        yield from _flattened_list(name, items, depth)
    elif isinstance(value, str | np.ndarray | np.generic | int | float) and np.asarray(value).dtype.kind in "biufU":
        yield name, np.squeeze(value)


def _flattened_list(name: str, items: list[Any], depth: int) -> Iterator[tuple[str, np.ndarray]]:
    """A cell of single values is an array. So is each field of a struct array without matrices, as of events."""
    if all(map(_is_single, items)):
        values = [np.ravel(one)[0] if np.size(one) else np.nan for one in items]
        is_text = any(isinstance(one, str) for one in values)
        yield from _flattened(name, np.array([str(one) for one in values] if is_text else values), depth + 1)
    elif all(isinstance(one, dict) and not any(getattr(it, "ndim", 0) > 1 for it in one.values()) for one in items):
        for field in items[0]:
            if all(map(_is_single, column := [one.get(field, np.nan) for one in items])):
                yield from _flattened_list(f"{name}.{field}", column, depth + 1)
    else:
        for number, one in enumerate(items, 1):
            yield from _flattened(f"{name}({number})", one, depth + 1)
