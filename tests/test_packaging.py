import os
import subprocess
import sys
from pathlib import Path
from zipfile import ZipFile


def test_the_wheel_runs_the_demo_outside_the_checkout(tmp_path):
    build = [sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path]
    subprocess.run(build, cwd=Path(__file__).parents[1], check=True, capture_output=True)
    with ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")
    program = "import restock.cli; print(restock.__file__); restock.cli.main()"
    done = subprocess.run(
        [sys.executable, "-c", program, "demo"],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(tmp_path / "site"), "XDG_CACHE_HOME": str(tmp_path)},
        capture_output=True,
        text=True,
        timeout=600,
    )
    assert done.stdout.startswith(str(tmp_path / "site")), done.stderr
    assert "generated requests" in done.stdout
    assert "less latency" in done.stdout
    assert "generated workload" in (tmp_path / "restock-report.html").read_text()
