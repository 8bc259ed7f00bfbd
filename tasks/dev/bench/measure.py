"""Runs a command. Prints its wall time, CPU time, peak memory and output. Usage: measure.py COMMAND..."""

import json
import os
import resource
import subprocess
import sys
import time

os.sync()  # so that one run does not pay for the writes of the one before
start = time.perf_counter()
done = subprocess.run(sys.argv[1:], stdout=subprocess.PIPE, text=True)
seconds = time.perf_counter() - start
if done.returncode:
    sys.exit(f"{done.stdout}It exited with status {done.returncode}.")
used = resource.getrusage(resource.RUSAGE_CHILDREN)
mib = used.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
print(json.dumps({"seconds": seconds, "cpu": used.ru_utime + used.ru_stime, "mib": mib, "output": done.stdout}))
