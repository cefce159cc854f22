"""A result as JSON or CSV, and the choice among the output formats."""

from __future__ import annotations

import csv
import io
import json
import math
import os
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from linfeas_gpu._device.place.atomic import check_folder, replacing
from linfeas_gpu._inputs.home import to_host
from linfeas_gpu.io._lp.writer import lp_lines
from linfeas_gpu.io._mps.writer import mps_lines
from linfeas_gpu.io._npz import FORMAT_VERSION, is_saved_record, save_npz
from linfeas_gpu.io._records import Saved
from linfeas_gpu.io._written import Written

MODEL_WRITERS = {".mps": mps_lines, ".lp": lp_lines}
_INTERNAL = (
    "kind",
    "by_distance",
    "label",
    "shares",
    "problem",
    "curves",
    "ends",
    "facts",
    "layout",
)
_VECTORS = ("x", "certificate", "multipliers", "ray", "shifts", "bound_shifts")
# What a spreadsheet would take for a formula, a number, a date or its own text marker.
_NOT_TEXT = re.compile(r"[=+\-@'\s]|[\d.][\d.,:/%eE+-]*$")


def check_destination(
    path: str | os.PathLike[str], has_problem: bool = False, inputs: Iterable[Path] = ()
) -> str:
    """Return the format that a file's name asks for, if the file can be written."""
    suffix = Path(path).suffix.lower()
    if suffix not in (".npz", ".json", ".csv", *(MODEL_WRITERS if has_problem else ())):
        also = "; or in .mps or .lp, for the changed problem" * has_problem
        raise ValueError(f"cannot write {path}: the name must end in .npz, .json or .csv{also}")
    check_folder(path)
    for each in inputs:
        if each.exists() and Path(path).exists() and each.samefile(path):
            raise ValueError(f"cannot write {path}: that would overwrite the input, {each}")
    return suffix


def save_problem(saved: Saved, path: str | os.PathLike[str], inputs: Iterable[Path]) -> None:
    if (suffix := Path(path).suffix.lower()) not in (".npz", *MODEL_WRITERS):
        raise ValueError(f"cannot write {path}: the name must end in .npz, .mps or .lp")
    # A file that `save` wrote holds nothing that it would not write again.
    check_destination(path, True, (each for each in inputs if not is_saved_record(each)))
    if suffix == ".npz":
        save_npz(saved, path)
        return
    with replacing(path) as file:
        lines = MODEL_WRITERS[suffix](Written.of(saved))
        file.writelines(f"{line}\n".encode() for line in lines)


def save_answer(saved: Saved, path: str | os.PathLike[str], inputs: Iterable[Path]) -> None:
    suffix = check_destination(path, "problem" in saved.header, inputs)
    if suffix in MODEL_WRITERS:
        arrays = {name.removeprefix("problem_"): v for name, v in saved.arrays.items()}
        save_problem(Saved(saved.header["problem"], arrays), path, ())
        return
    if suffix == ".npz":
        save_npz(saved, path)
        return
    text = as_json(saved) + "\n" if suffix == ".json" else _as_csv(saved)
    with replacing(path) as file:
        file.write(text.encode("utf-8", "backslashreplace"))


def _finite(value: Any) -> Any:
    """JSON has no infinity and no NaN, so they become null."""
    if isinstance(value, list):
        return [_finite(item) for item in value]
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    return None if isinstance(value, float) and not math.isfinite(value) else value


def as_json(saved: Saved, notes: Sequence[str] | None = None) -> str:
    fields = {name: _finite(value) for name, value in saved.header.items() if name not in _INTERNAL}
    fields["format_version"] = FORMAT_VERSION
    if notes is not None:
        fields["notes"] = list(notes)
    if table := fields.pop("table", None):
        rows = zip(*table.values(), strict=True)
        fields[saved.header["kind"]] = [dict(zip(table, row, strict=True)) for row in rows]
    for name in fields.keys() & {"conflict", "flat", "moves", "quotas", "stages"}:
        fields[name] = [member._asdict() for member in fields[name]]
    for name in (name for name in _VECTORS if name in saved.arrays):
        vector = saved.arrays[name]
        fields[name] = None if vector is None else _finite(to_host(vector).tolist())
    return json.dumps(fields, allow_nan=False)


def _as_csv(saved: Saved) -> str:
    header = saved.header
    if table := header.get("table"):
        return _csv(list(table), zip(*table.values(), strict=True))
    x = to_host(saved.arrays["x"]).tolist()
    names = header["column_names"] or [f"x[{j}]" for j in range(len(x))]
    rows = [(name, value, "variable") for name, value in zip(names, x, strict=True)]
    rows += [(m.name, m.weight, f"conflict: {m.side} end of {m.kind}") for m in header["conflict"]]
    rows += [(m.name, m.new, f"moved: {m.side} end of {m.kind}") for m in header.get("moves", ())]
    rows += [(m.name, "", f"flat: {m.side} end of {m.kind}") for m in header.get("flat", ())]
    rows += [
        (name, header[name], header["question"]) for name in ("value", "bound") if name in header
    ]
    rows += [(q.name, q.reached, "quota: share reached") for q in header.get("quotas", ())]
    groups = (share for share in header["shares"] if share.is_group)
    rows += [(g.name, g.weight, f"share: {g.side} sides of group") for g in groups]
    return _csv(["name", "value", "kind", "status"], ((*row, header["status"]) for row in rows))


def _csv(heads: list[str], rows: Iterable[tuple[Any, ...]]) -> str:
    """Each row starts with a name."""
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(heads)
    writer.writerows([f"'{name}" if _NOT_TEXT.match(name) else name, *rest] for name, *rest in rows)
    return text.getvalue()
