"""What every `summary()` returns."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Self

from nonresponse.reporting.display import writers
from nonresponse.reporting.display.blocks import Block, Table


class Summary(str):
    """Text that shows as itself at the prompt and as tables in a notebook, and can be exported."""

    _blocks: tuple[Block, ...]

    def __new__(cls, blocks: Sequence[Block]) -> Self:
        summary = super().__new__(cls, writers.as_text(blocks))
        summary._blocks = tuple(blocks)
        return summary

    def __reduce__(self) -> tuple[type[Self], tuple[Sequence[Block]]]:
        return type(self), (self._blocks,)

    def to_markdown(self, tables_only: bool = False) -> str:
        """As Markdown with pipe tables; with `tables_only`, without the paragraphs."""
        return writers.as_markdown(self._chosen(tables_only))

    def to_latex(self, tables_only: bool = False) -> str:
        """As LaTeX, for a document that loads booktabs."""
        return writers.as_latex(self._chosen(tables_only))

    def _chosen(self, tables_only: bool) -> list[Block]:
        return [block for block in self._blocks if isinstance(block, Table) or not tables_only]

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return writers.as_html(self._blocks)


def blocks_of(summary: Summary) -> tuple[Block, ...]:
    return summary._blocks


class Summarised(ABC):
    """A result that shows as its summary."""

    @abstractmethod
    def summary(self) -> Summary: ...

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()
