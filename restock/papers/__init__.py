"""This package repeats the experiments of the papers that restock's methods come from.

The experiments run through the same code that users run. Each paper has a function that takes a
`Run` and yields `Claim`s and `Plot`s as they are ready. To add a paper, write that function in a
new module and list it in `PAPERS`, under the first author's surname.
"""

from collections.abc import Callable, Iterator

from restock.papers import gkatzikis, leconte, najaflou, sourlas, tuncer
from restock.papers.findings import Claim, Plot, Run

PAPERS: dict[str, Callable[[Run], Iterator[Claim | Plot]]] = {
    "leconte": leconte.experiments,
    "gkatzikis": gkatzikis.experiments,
    "tuncer": tuncer.experiments,
    "sourlas": sourlas.experiments,
    "najaflou": najaflou.experiments,
}
