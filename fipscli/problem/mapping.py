"""A problem given as a dict, written as the YAML that would say the same. That text is what reports keep."""

from collections.abc import KeysView, Mapping, ValuesView
from datetime import date, timedelta
from os import PathLike, fspath
from typing import Any

import numpy as np
import yaml

from fipscli.problem.document import DEPTH_LIMIT
from fipscli.problem.errors import InputError
from fipscli.problem.series import as_table_entry

_DUMPER = getattr(yaml, "CSafeDumper", yaml.SafeDumper)


def as_yaml(fields: Mapping[Any, Any]) -> str:
    if isinstance(tables := fields.get("tables"), Mapping):
        entries = {name: as_table_entry(str(name), entry, fields.get("period")) for name, entry in tables.items()}
        fields = {**fields, "tables": entries}
    return yaml.dump(_plain(fields, 0), Dumper=_DUMPER, sort_keys=False, allow_unicode=True, default_flow_style=None)


def _plain(value: Any, depth: int) -> Any:
    """Arrays and series become lists. Anything else, such as a SymPy expression, stands for its text."""
    if depth > DEPTH_LIMIT:
        raise InputError(f"the problem is over the nesting limit of {DEPTH_LIMIT} levels")
    if isinstance(value, Mapping):
        return {str(key): _plain(item, depth + 1) for key, item in value.items()}
    if hasattr(value, "__array__"):
        array = np.asanyarray(value)  # so that what is masked becomes None
        if array.dtype.kind in "mM":  # a finer unit would become a bare count of nanoseconds
            array = array.astype(f"{array.dtype.kind}8[us]")
        value = array.tolist()
    if isinstance(value, timedelta):
        raise InputError("durations have no unit in a problem", mend="Divide them by one, such as an hour.")
    if isinstance(value, (list, tuple, range, KeysView, ValuesView)):
        return [_plain(item, depth + 1) for item in value]
    if isinstance(value, (date, PathLike)):
        return value.isoformat() if isinstance(value, date) else fspath(value)
    return value if value is None or type(value) is int or (type(value) is float and value == value) else str(value)
