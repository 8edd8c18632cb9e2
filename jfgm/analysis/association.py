"""Find the pairs whose dependence changes with a variable."""

import os
from dataclasses import dataclass
from typing import TYPE_CHECKING

from jfgm.core.group_data import AssociationData
from jfgm.output.group_tables import association_columns, node_columns, pair_names

if TYPE_CHECKING:
    import pandas


@dataclass(frozen=True, eq=False, repr=False)
class Association(AssociationData):
    """What `associate` returns: the effects and tests of every pair, and their exports."""

    def to_pandas(self) -> "pandas.DataFrame":
        """One row for every pair, the heaviest first."""
        import pandas

        return pandas.DataFrame(association_columns(self))

    def nodes_to_pandas(self) -> "pandas.DataFrame":
        """One row for every node, the surest first."""
        import pandas

        return pandas.DataFrame(node_columns(self))

    def strengths_to_pandas(self) -> "pandas.DataFrame":
        """The strengths, with a row for each sample and a column for each pair."""
        import pandas

        index = pandas.Index(self.subjects, name="subject")
        return pandas.DataFrame(self.strengths, index=index, columns=pair_names(self.names))

    def to_html(self, path: str | os.PathLike[str]) -> None:
        """Write a report that opens in a browser without a network."""
        from jfgm.output.report import write_report

        write_report(path, self)  # type: ignore[arg-type]

    def __repr__(self) -> str:
        return (
            f"Association({len(self.names)} nodes, {self.different.sum() // 2} pairs change with "
            f"{self.info['variable']}, whole graph p = {self.graph_pvalue:.3g})"
        )
