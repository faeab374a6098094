"""The time to import the package."""

import subprocess
import sys

from measure import seconds

if __name__ == "__main__":
    for statement in ("from shrinkage import Auto", "import statsmodels.api"):
        command = [sys.executable, "-c", statement]
        print(f"{statement}: {seconds(lambda x=command: subprocess.run(x, check=True)):.2f} s")
