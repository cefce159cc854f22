"""What `run` needs to know of a question."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any, ClassVar, Generic, TypeVar

from linfeas_gpu._device.place.clock import Reason
from linfeas_gpu._run.session import Session

A = TypeVar("A")


class Question(ABC, Generic[A]):
    """It holds the question's own arguments, checked, and gives an answer of the type A."""

    name: str
    takes_quotas: ClassVar[bool] = False
    #: Whether estimates of the row norms will not do.
    exact_norms = False

    @abstractmethod
    def answer(self, session: Session) -> A:
        """Answer on all the problem's rows, with every variable continuous."""

    @abstractmethod
    def unanswered(self, session: Session, reason: Reason) -> A:
        """Return what is true of a run that was stopped before its search began."""

    def agreed(self) -> dict[str, Any]:
        """Return what must be the same on every MPI rank."""
        return {}

    def refuses_integers(self, session: Session) -> str | None:
        """Say what keeps it from `with_whole_numbers`, if anything does."""
        return self.name

    def with_whole_numbers(self, session: Session) -> A:
        raise NotImplementedError

    def fetches_rows(self, session: Session) -> bool:
        """Tell whether a few rows of a tall operator can stand for them all."""
        return False

    def by_rounds(self, session: Session, source: Any) -> A:
        """Answer by constraint generation from a `RowSource`."""
        raise ValueError(f"{self.name} takes lazy= only together with within=")
