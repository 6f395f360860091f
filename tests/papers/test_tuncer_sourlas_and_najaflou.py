"""These tests make the quick run of the three papers that group nodes, on the real Interoute."""

import pytest

from restock.papers import PAPERS
from restock.papers.findings import Claim, Run
from restock.papers.plotting import drawn
from tests.needs import data

HOLDING = {
    "tuncer": ["Hit ratio with 1 group", "Hit ratio with 40 groups", "Latency of greedy"],
    "sourlas": ["latency of hits, in %, with 5 groups", "Che's approximation"],
    "najaflou": ["More hits than with no shield"],
}
"""For each paper, the claims that hold by a margin wider than their spread over the seeds."""


@pytest.mark.parametrize("paper", HOLDING)
def test_the_claims_that_hold_still_do_and_each_other_has_a_cause(paper):
    found = list(PAPERS[paper](Run(quick=True, topology=data("topologies/Interoute.graphml"))))
    claims = [each for each in found if isinstance(each, Claim)]
    for part in HOLDING[paper]:
        assert [claim.holds for claim in claims if part in claim.text] == [True], part
    assert all(claim.holds or claim.cause for claim in claims)
    plots = [drawn(each, quick=True) for each in found if not isinstance(each, Claim)]
    assert plots and all("hit ratio" in plot for plot in plots)
