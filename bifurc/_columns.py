"""What a table's columns are called. The user's names win, and one of bifurc's own that would clash gains a `_`."""

import json
from collections.abc import Container, Hashable, Mapping


def free_name(name: str, *taken: Container[object]) -> str:
    while any(name in names for names in taken):
        name += "_"
    return name


def column_label(attrs: Mapping[Hashable, str], name: str) -> str:
    """What a column or dimension is called in the table that has these attributes."""
    groups = ("states", "parameters", "outputs", "reserved")
    return free_name(name, *(json.loads(attrs.get(group, "[]")) for group in groups))
