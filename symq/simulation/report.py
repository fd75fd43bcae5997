"""How a simulation shows itself: the call that made it, and its main estimates."""

from symq.simulation.estimate import Estimate


class Report:
    """A subclass gives `_title` and `_rows`."""

    def _title(self) -> str:
        raise NotImplementedError

    def _rows(self) -> dict[str, Estimate]:
        raise NotImplementedError

    def __repr__(self) -> str:
        rows = self._rows()
        width = max(map(len, rows))
        return "\n".join([self._title(), *(f"  {name:<{width}}  {value!r}" for name, value in rows.items())])

    def _repr_markdown_(self) -> str:
        lines = [f"| `{name}` | {value!r} |" for name, value in self._rows().items()]
        return "\n".join([f"`{self._title()}`", "", "| | estimate ± standard error |", "|:--|:--|", *lines])
