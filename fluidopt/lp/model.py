"""A linear program with a name for each row and column."""

from dataclasses import dataclass
from typing import ClassVar

from fluidopt.lp.program import Program
from fluidopt.text.wording import counted

# A line of a file that says this marks an objective that was negated, since MPS cannot ask for a maximum.
NEGATED = "* fluidopt: the objective is negated; the model's maximum is minus this file's minimum"
# HiGHS and CPLEX read a limit of this size as infinite.
NO_LIMIT_ELSEWHERE = 1e20


@dataclass(frozen=True, eq=False, repr=False)
class LinearProgram:
    """What `load` makes of an LP or MPS file. A row and a column may share a name."""

    kind: ClassVar[str] = "lp"
    program: Program
    columns: tuple[str, ...]
    rows: tuple[str, ...]
    objective: str = "obj"
    # The rest describe the file, if it came from one.
    file: str = ""
    # Each integer column, and the line that makes it one.
    integers: tuple[tuple[int, int], ...] = ()
    notes: tuple[str, ...] = ()
    hash: str = ""

    def __repr__(self) -> str:
        sense = "minimum" if self.program.sign > 0 else "maximum"
        rows, columns = counted(len(self.rows), "row"), counted(len(self.columns), "column")
        return f"<LinearProgram: a {sense} with {rows} and {columns}>"
