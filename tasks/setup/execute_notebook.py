"""Runs a notebook on the Deno kernel and prints it with its outputs. Usage: execute_notebook.py FILE.

The kernel may send a cell's output after it has said that it is idle, and even name the next
request as its cause. nbconvert loses such an output. So this has the kernel print a marker after
each cell, and gives the cell all that arrives before the marker.
"""

import os
import sys

import nbformat
from jupyter_client.manager import start_new_kernel

MARKER = "end of the cell's output"
TIMEOUT = 600

notebook = nbformat.read(sys.argv[1], as_version=4)
manager, client = start_new_kernel(kernel_name="deno", cwd=os.path.dirname(sys.argv[1]), stdout=sys.stderr)


def reply_to(request):
    # A kernel that was slow to start has also answered each repeated greeting.
    while (message := client.get_shell_msg(timeout=TIMEOUT))["parent_header"].get("msg_id") != request:
        pass
    return message["content"]


def keep_outputs(cell):
    reply_to(client.execute(f'console.log("{MARKER}")', store_history=False))
    while True:
        message = client.get_iopub_msg(timeout=TIMEOUT)
        if message["msg_type"] not in ("stream", "display_data", "execute_result"):
            continue
        output = nbformat.v4.output_from_msg(message)
        if output.output_type == "execute_result":
            output.execution_count = cell.execution_count
        elif output.output_type == "stream" and MARKER in output.text:
            output.text = output.text.partition(MARKER)[0]
            cell.outputs += [output] if output.text else []
            return
        cell.outputs.append(output)


try:
    for number, cell in enumerate((cell for cell in notebook.cells if cell.cell_type == "code"), 1):
        cell.outputs, cell.execution_count = [], number
        reply = reply_to(client.execute(cell.source))
        if reply["status"] != "ok":
            sys.exit(f"Cell {number} failed: {reply.get('evalue')}\n{cell.source}")
        keep_outputs(cell)
finally:
    client.stop_channels()
    manager.shutdown_kernel(now=True)
nbformat.write(notebook, sys.stdout)
