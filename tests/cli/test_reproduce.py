import json
from xml.etree import ElementTree

import pytest
from typer.testing import CliRunner

from devtools.service import restock
from restock.cli import app
from restock.papers import PAPERS
from restock.papers.findings import Claim, Plot, Tolerance


def sample_paper(run):
    yield Claim("Hits", 0.5, Tolerance.around(0.5, 0.1), [0.4, 0.5, 0.6], "Never shown.")
    yield Plot("hits", "Hits by size", lambda figure: figure.subplots().loglog([1, 100], [1, 10]))
    yield Claim("Speed-up", "much faster", Tolerance(low=2), [1.5 + run.quick / 10], "Too small.")


@pytest.fixture
def reproduce(monkeypatch, tmp_path):
    monkeypatch.setitem(PAPERS, "sample", sample_paper)
    command = ["reproduce", "sample", f"--plots={tmp_path / 'plots'}"]
    return lambda *flags: CliRunner().invoke(app, [*command, *flags], catch_exceptions=False)


def test_each_claim_is_printed_with_its_spread_and_only_a_failing_one_with_its_cause(reproduce):
    assert reproduce().stdout.splitlines() == [
        "holds  sample: Hits",
        "       published 0.5; measured 0.5 ± 0.1 over 3 seeds; accepted 0.45 to 0.55",
        "FAILS  sample: Speed-up",
        "       published much faster; measured 1.5; accepted at least 2",
        "       Likely cause: Too small.",
        "",
        "Simulated, in the full run: 1 of 2 claims hold.",
    ]


def test_json_is_alone_on_standard_output(reproduce):
    hits, speed = json.loads(reproduce("--json", "--quick").stdout)
    assert (hits["paper"], hits["claim"], hits["published"]) == ("sample", "Hits", 0.5)
    assert (hits["measured"], hits["holds"], hits["cause"]) == (0.5, True, None)
    assert (speed["measured"], speed["holds"], speed["tolerance"]) == (1.6, False, [2, None])


def test_a_plot_is_an_svg_file_with_readable_labels_that_says_it_is_simulated(reproduce, tmp_path):
    reproduce()
    texts = {
        text.strip()
        for text in ElementTree.parse(tmp_path / "plots/sample-hits.svg").getroot().itertext()
    }
    assert {"Hits by size (simulated)", "100"} <= texts


@pytest.mark.parametrize(
    ("flags", "complaint"),
    [
        (["nobody"], "'nobody' is unknown"),
        (["--topology=missing.gml"], "--topology missing.gml"),
        (["--plots=/dev/null/plots"], "--plots /dev/null/plots"),
    ],
)
def test_bad_input_gets_one_line_before_anything_runs(tmp_path, flags, complaint):
    done = restock("reproduce", *flags, cwd=tmp_path)
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1)
    assert complaint in done.stderr
