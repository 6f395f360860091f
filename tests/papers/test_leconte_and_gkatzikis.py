"""These tests make the quick run of the two papers that need no topology."""

import json

from typer.testing import CliRunner

from restock.cli import app

KNOWN_TO_FAIL = (
    "Class model: inefficiency",
    "Class 3: losses",
    "proportional: inefficiency by the chain",
    "Zipf 1.2, Eq. 5",
    "under RANDOM over those",
    "under RANDOM, virtual over those",
    "under LRL over those",
    "highest over lowest",
    "Popularity clusters: cost with 1,000",
    "Most popular only: mean cost",
    "Spatial clusters: the largest cost, on nodes",
    "Spatial clusters: the largest cost, from Zipf",
    "share of planning time",  # a timing, which a loaded machine upsets
    "river's",
)


def test_every_claim_holds_or_is_known_to_fail_and_the_figures_are_drawn(tmp_path):
    command = ["reproduce", "leconte", "gkatzikis", "--quick", "--json", f"--plots={tmp_path}"]
    done = CliRunner().invoke(app, command, catch_exceptions=False)
    claims = json.loads(done.stdout)
    failing = [claim["claim"] for claim in claims if not claim["holds"]]
    assert [text for text in failing if not any(part in text for part in KNOWN_TO_FAIL)] == []
    assert len(failing) < len(claims) / 2
    assert len(list(tmp_path.glob("*.svg"))) == 3
