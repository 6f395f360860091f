"""`restock reproduce`: do the papers' results hold?"""

import json
from pathlib import Path
from textwrap import fill
from typing import TYPE_CHECKING, Annotated

import typer

from restock.cli import options
from restock.cli.terminal import note
from restock.errors import InputError

if TYPE_CHECKING:
    from restock.replay.papers.findings import Claim, Plot


def reproduce(
    papers: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[PAPER...]",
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
    """Run the experiments of the papers that the methods come from, and check their claims."""
    from restock.cli.comparing import check_writable
    from restock.controller.presets import check_name
    from restock.replay.papers import PAPERS
    from restock.replay.papers.findings import Claim, Run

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
                _save(found, plots / f"{name}-{found.name}.svg", quick)
                continue
            claims.append({"paper": name, **found.figures()})
            if not as_json:
                print(_described(name, found), flush=True)
    if as_json:
        print(json.dumps(claims, indent=2))
    else:
        holding = sum(claim["holds"] for claim in claims)
        scale = "a quick run" if quick else "the full run"
        print(f"\nSimulated, in {scale}: {holding} of {len(claims)} claims hold.")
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


def _save(plot: "Plot", file: Path, quick: bool) -> None:
    from restock.replay.papers.plotting import drawn

    try:
        file.write_text(drawn(plot, quick), encoding="utf-8")
    except OSError as error:
        raise InputError(f"--plots {file}: {error.strerror}") from None
