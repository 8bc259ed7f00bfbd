"""Runs a command. Prints its wall time and peak memory, then what it printed. Usage: measure.py COMMAND..."""

import json
import os
import resource
import subprocess
import sys
import time

os.sync()  # so that one run does not pay for the writes of the one before
start = time.perf_counter()
output = subprocess.run(sys.argv[1:], stdout=subprocess.PIPE, text=True, check=True).stdout
seconds = time.perf_counter() - start
peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
print(json.dumps({"seconds": seconds, "mib": peak / (2**20 if sys.platform == "darwin" else 2**10), "output": output}))
