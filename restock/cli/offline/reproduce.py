"""`restock reproduce` runs the papers' experiments, and reports which of their claims hold."""

from pathlib import Path
from textwrap import fill
from typing import TYPE_CHECKING, Annotated

import typer

from restock.cli import options
from restock.cli.files import check_writable, write
from restock.cli.terminal import note, print_result
from restock.errors import InputError

if TYPE_CHECKING:
    from restock.papers.findings import Claim


def reproduce(
    papers: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="PAPER",
            help="gkatzikis, leconte, najaflou, sourlas or tuncer. The default is all five.",
        ),
    ] = None,
    quick: Annotated[
        bool,
        typer.Option("--quick", help="Fewer seeds and smaller runs, with the same tolerances."),
    ] = False,
    as_json: options.Json = False,
    plots: Annotated[
        Path, typer.Option(metavar="FOLDER", help="Where to write the key figures.")
    ] = Path("restock-plots"),
    topology: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="Interoute, as GraphML or GML. Without it, a like map stands in."
        ),
    ] = None,
) -> None:
    """Check the claims of the papers that the methods come from."""
    from restock.controller.presets import check_name
    from restock.papers import PAPERS
    from restock.papers.findings import Claim, Run
    from restock.papers.plotting import drawn

    names = [*dict.fromkeys(name.lower() for name in papers or PAPERS)]
    for name in names:
        check_name("paper", name, PAPERS)
    if topology and not topology.is_file():
        raise InputError(f"--topology {topology}: there is no such file")
    try:
        plots.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"--plots {plots}: {error.strerror}") from None
    check_writable("--plots", plots / "plot.svg")

    claims = []
    for name in names:
        note(f"Running the experiments of {name}")
        for found in PAPERS[name](Run(quick, topology)):
            if not isinstance(found, Claim):
                write("--plots", plots / f"{name}-{found.name}.svg", drawn(found, quick))
                continue
            claims.append({"paper": name, **found.figures()})
            if not as_json:
                print(_described(name, found), flush=True)
    holding = sum(claim["holds"] for claim in claims)
    scale = "a quick run" if quick else "the full run"
    total = f"Simulated, in {scale}: {holding} of {len(claims)} claims hold."
    print_result(claims, ["", total], as_json)
    note(f"Wrote the plots to {plots}")


def _described(paper: str, claim: "Claim") -> str:
    published = claim.published if isinstance(claim.published, str) else f"{claim.published:.3g}"
    seeds = len(claim.by_seed)
    spread = f" ± {claim.spread:.2g} over {seeds} seeds" if seeds > 1 else ""
    indent = " " * 7
    lines = [
        f"{'holds' if claim.holds else 'FAILS'}  {paper}: {claim.text}",
        f"{indent}published {published}; measured {claim.measured:.3g}{spread}; "
        f"accepted {claim.tolerance}",
    ]
    if cause := claim.likely_cause:
        lines.append(
            fill(f"Likely cause: {cause}", 100, initial_indent=indent, subsequent_indent=indent)
        )
    return "\n".join(lines)
