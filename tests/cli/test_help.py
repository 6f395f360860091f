from devtools.service import restock


def test_help_lists_the_commands_in_full_and_imports_nothing_heavy():
    done = restock("--help", env={"PYTHONPROFILEIMPORTTIME": "1", "COLUMNS": "80"})
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"rich", "pydantic", "numpy", "polars", "kafka", "http.client"}
    listed = done.stdout.partition("Commands:")[2]
    assert "replay" in listed and "..." not in listed
