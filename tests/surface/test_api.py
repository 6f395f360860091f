import restock
from restock.simulator.workloads import zipf


def test_a_program_can_read_a_log_replay_it_and_run_a_controller(tmp_path):
    zipf([["fra", "lhr"]], 3000, 1800, objects=300).write_csv(tmp_path / "log.csv")
    settings = restock.load_settings(overrides=["fleet.capacity=2MB"])
    with restock.read_logs([str(tmp_path / "log.csv")], settings.logs) as log:
        figures = restock.compare(log, settings, ["auto"]).figures()
        fleet = restock.build_fleet(settings.fleet, log.nodes, log.distinct_bytes)
        controller = restock.Controller(fleet, settings.policy)
        for summary in restock.summaries(log, settings):
            controller.step(summary)
    assert len(controller.pins().pinned) == figures["policies"]["auto"]["replicas"] > 0


def test_every_public_name_can_be_imported():
    assert all(callable(getattr(restock, name)) for name in restock.__all__)
