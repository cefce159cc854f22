"""A result as JSON or CSV, and the choice among the output formats."""

from __future__ import annotations

import csv
import io
import json
import math
import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from linfeas_gpu._home import to_host
from linfeas_gpu._result import Result
from linfeas_gpu.io._atomic import check_folder, replacing
from linfeas_gpu.io._npz import FORMAT_VERSION, RESULT_FIELDS, save_result_npz

# What a spreadsheet would take for a formula, a number, a date or its own text marker.
_NOT_TEXT = re.compile(r"[=+\-@'\s]|[\d.][\d.,:/%eE+-]*$")


def check_destination(path: str | os.PathLike[str]) -> str:
    """Return the format that a file's name asks for, if the file can be written."""
    suffix = Path(path).suffix.lower()
    if suffix not in (".npz", ".json", ".csv"):
        raise ValueError(f"cannot write {path}: the name must end in .npz, .json or .csv")
    check_folder(path)
    return suffix


def save_result(result: Result, path: str | os.PathLike[str]) -> None:
    suffix = check_destination(path)
    if suffix == ".npz":
        save_result_npz(result, path)
        return
    text = as_json(result) + "\n" if suffix == ".json" else _as_csv(result)
    with replacing(path) as file:
        file.write(text.encode("utf-8", "backslashreplace"))


def _finite(value: Any) -> Any:
    """JSON has no infinity and no NaN, so they become null."""
    if isinstance(value, list):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def as_json(result: Result, notes: Sequence[str] | None = None) -> str:
    fields = {name: _finite(getattr(result, name)) for name in RESULT_FIELDS}
    fields["format_version"] = FORMAT_VERSION
    if notes is not None:
        fields["notes"] = list(notes)
    fields["conflict"] = [member._asdict() for member in result.conflict]
    fields["column_names"] = result._column_names
    for name in ("x", "certificate"):
        vector = getattr(result, name)
        fields[name] = None if vector is None else _finite(to_host(vector).tolist())
    return json.dumps(fields, allow_nan=False)


def _as_csv(result: Result) -> str:
    x = to_host(result.x).tolist()
    names = result._column_names or [f"x[{j}]" for j in range(len(x))]
    rows = [(name, value, "variable") for name, value in zip(names, x, strict=True)]
    rows += [(m.name, m.weight, f"conflict: {m.side} end of {m.kind}") for m in result.conflict]
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(["name", "value", "kind", "status"])
    for name, value, kind in rows:
        writer.writerow([f"'{name}" if _NOT_TEXT.match(name) else name, value, kind, result.status])
    return text.getvalue()
