import csv
import subprocess
import sys
from pathlib import Path

from PIL import Image


def test_every_study_writes_its_table_and_its_plot(tmp_path):
    script = Path(__file__).parents[2] / "experiments/run.py"
    subprocess.run([sys.executable, script, "--limit", "20", "--out", tmp_path], check=True)
    tables = sorted(tmp_path.glob("*.csv"))
    assert len(tables) == 5
    for table in tables:
        assert all(
            float(row["value"]) > 0 for row in csv.DictReader(table.read_text().splitlines())
        )
        assert Image.open(table.with_suffix(".png")).width >= 800
