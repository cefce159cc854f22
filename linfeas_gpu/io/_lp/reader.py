"""CPLEX LP files, read and checked in one pass."""

from __future__ import annotations

import contextlib
from collections.abc import Callable

from linfeas_gpu.io._lp import bulk
from linfeas_gpu.io._lp.dialects import dialects
from linfeas_gpu.io._lp.draft import Draft
from linfeas_gpu.io._lp.sections import Sections, Stretch, pieces
from linfeas_gpu.io._lp.statements import TOKEN, Statements
from linfeas_gpu.io._records import Model
from linfeas_gpu.io._source import Source
from linfeas_gpu.io._text import LineError, Text

_HEADING, _PIECE = 2000, 8000  # characters
_IN_BULK: dict[str, Callable[[Draft, str], object]] = {
    read.__name__: read
    for read in (
        bulk.objective,
        bulk.rows,
        bulk.bounds,
        bulk.general,
        bulk.binary,
    )
}


def read_lp(text: Text, source: Source) -> Model:
    errors = []
    notes = dict(source.notes)
    start = ""
    blocks = text.blocks()
    while len(start) < _HEADING and (block := next(blocks, None)) is not None:
        start += block
    del blocks  # Its file is read again from the top.
    for dialect in dialects(start[:_HEADING]):
        try:
            return _read(text, Draft(source, dialect))
        except LineError as error:
            errors.append(error.with_traceback(None))
            source.notes = dict(notes)
    raise max(errors, key=lambda error: error.line)


def _take(draft: Draft, stretch: Stretch, whole: bool = True) -> None:
    """Read in bulk if that can be done. An odd row slows down only its neighbours."""
    if stretch.section in _IN_BULK:
        with contextlib.suppress(ValueError):
            _IN_BULK[stretch.section](draft, stretch.text)
            return
    if whole and stretch.section == "rows":
        for piece in pieces(stretch, _PIECE):
            _take(draft, piece, whole=False)
    else:
        Statements(draft, stretch).read()


def _read(text: Text, draft: Draft) -> Model:
    sections = Sections(draft.columns)
    for stretch in sections.stretches(text):
        _take(draft, stretch)
    if formulas := draft.columns.formulas():
        for count, line in text.lines():
            for token in TOKEN.finditer(line.partition("\\")[0]):
                if token[0] in formulas:
                    raise LineError(count, formulas[token[0]])
        raise ValueError(min(formulas.values()))
    return draft.model(sections.maximises)
