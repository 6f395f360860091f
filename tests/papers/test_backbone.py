import networkx as nx
import numpy as np
import pytest

from restock.errors import InputError
from restock.papers.backbone import Backbone
from tests.needs import data


@pytest.mark.parametrize("name", ["Interoute.graphml", "Interoute.gml"])
def test_interoute_has_the_papers_110_nodes_of_which_22_are_core(name):
    backbone = Backbone(data(f"topologies/{name}"))
    fleet = backbone.fleet(np.random.default_rng(0), 1, core_share=0.2)
    assert (len(fleet), len(fleet.core), backbone.remark) == (110, 22, "")
    assert fleet.origin_ms.argmin() not in fleet.core


def test_without_a_file_another_map_stands_in_and_the_claims_say_so():
    backbone = Backbone(None)
    assert len(backbone.fleet(np.random.default_rng(0), 1)) == 143
    assert "stands in for Interoute" in backbone.remark


def test_a_file_that_is_no_map_or_too_small_a_one_is_refused_by_its_flag(tmp_path):
    (tmp_path / "words").write_text("not a map at all")
    nx.write_gml(nx.path_graph(5), tmp_path / "small")
    for name, cause in (("words", "not valid"), ("small", "50 to 200 points")):
        with pytest.raises(InputError, match=f"^--topology .*{cause}"):
            Backbone(tmp_path / name)
