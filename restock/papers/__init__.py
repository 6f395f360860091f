"""The papers' experiments, run through the code that users run.

A paper is a function that takes a `Run` and yields its `Claim`s and `Plot`s as it gets them.
Its key below is the first author's surname.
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
