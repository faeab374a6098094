"""The time to import the package, and a file of a million rows through the command."""

import subprocess
import sys
import tempfile

import pandas as pd
from measure import in_fresh_process, seconds, two_groups

if __name__ == "__main__":
    for statement in ("from shrinkage import Auto", "import statsmodels.api"):
        command = [sys.executable, "-c", statement]
        print(f"{statement}: {seconds(lambda x=command: subprocess.run(x, check=True)):.2f} s")
    with tempfile.TemporaryDirectory() as folder:
        y, se = two_groups(1_000_000)
        pd.DataFrame({"y": y, "se": se}).rename_axis("name").to_csv(f"{folder}/in.csv")
        words = ["fit", f"{folder}/in.csv", "--estimate", "y", "--se", "se", "--label", "name"]
        words += ["--output", f"{folder}/out.csv"]
        found = in_fresh_process("from shrinkage.cli import main", f"assert main({words}) == 0")
        print(f"A million rows: {found[0]:.0f} s, {found[1]:.0f} MB")
