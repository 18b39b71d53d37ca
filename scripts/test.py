"""Set up, and run the tests. Further arguments go to pytest."""

import os
import sys

import environment

if __name__ == "__main__":
    os.chdir(environment.ROOT)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the two workers fill the cores already
    arguments = ["-m", "pytest", "-q", "-n", "2", "--dist", "worksteal", *sys.argv[1:]]
    sys.exit(environment.run("dev", arguments, environment.headless()))
