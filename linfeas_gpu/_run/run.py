"""The one way from a question to its answer. Questions also ask each other through it."""

from __future__ import annotations

import contextlib
import time
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from linfeas_gpu._device.place.clock import STOPS, reason_of
from linfeas_gpu._inputs import checks
from linfeas_gpu._ranks.group import join
from linfeas_gpu._records.problem import Problem
from linfeas_gpu._run.options import Options
from linfeas_gpu._run.question import A, Question
from linfeas_gpu._run.rows.fetched import FetchedRows, is_tall
from linfeas_gpu._run.rows.lazy import LazyRows
from linfeas_gpu._run.rows.source import GivesWay
from linfeas_gpu._run.session import Session

_RELAX = "To ignore integrality, pass problem.relaxed(), or --relax on the command line"


@contextlib.contextmanager
def checked_options(keywords: Mapping[str, Any]) -> Iterator[Options]:
    """The door for a caller's options. MPI ranks stay joined within this context."""
    started = time.monotonic()
    with contextlib.ExitStack() as stack:
        group = join(stack, keywords.get("comm"))
        with group.together():
            options = Options.checked(keywords, group, started)
        yield options


def ask(posed: Callable[[], tuple[Question[A], Problem]], keywords: Mapping[str, Any]) -> A:
    """Check a caller's arguments, so that an error on one MPI rank is raised on all; and run."""
    with checked_options(keywords) as options:
        with options.group.together():
            question, problem = posed()
        return run(question, problem, options)


def run(question: Question[A], problem: Problem, options: Options) -> A:
    with options.group.together():
        problem = problem if options.integer else problem.relaxed()
        session = Session(problem, options)
        if problem.quotas and not question.takes_quotas:
            raise ValueError(quotas_refused(question.name))
        if problem._has_integers:
            _require_whole_answer(question, session)
    with session:
        try:
            session.open(question.agreed(), question.exact_norms)
            if options.lazy is not None:
                return question.by_rounds(session, LazyRows(session))
            if problem._has_integers:
                return question.with_whole_numbers(session)
            if question.fetches_rows(session) and is_tall(session):
                with contextlib.suppress(GivesWay):
                    return question.by_rounds(session, FetchedRows(session))
            return question.answer(session)
        except STOPS as cause:
            session.clock.stop_watching()
            return question.unanswered(session, reason_of(cause))


def quotas_refused(name: str) -> str:
    return f"{name} cannot take a problem with quotas, which is not convex"


def integers_refused(name: str) -> str:
    return f"{name} cannot take a problem with integer variables. {_RELAX}"


def continuous(problem: Problem, name: str) -> Problem:
    """Refuse what `run` would, for a caller that goes its own way."""
    if problem.quotas or problem._has_integers:
        raise ValueError((quotas_refused if problem.quotas else integers_refused)(name))
    return problem


def _require_whole_answer(question: Question[A], session: Session) -> None:
    problem = session.problem
    if obstacle := question.refuses_integers(session):
        raise ValueError(integers_refused(obstacle))
    if session.options.group.comm is not None:
        raise ValueError(integers_refused("a run over MPI ranks"))
    if checks.is_matrix_free(problem.A):
        raise ValueError(f"integer variables need the entries of A, which is matrix-free. {_RELAX}")
    if not problem.integrality.any():
        raise ValueError(
            f"this problem was saved without its whole variables: read the model again. {_RELAX}"
        )
