"""Run the command in a process of its own that has the libraries loaded already, which saves seconds."""

import multiprocessing
import os
import runpy
import subprocess
import sys
import tempfile
from pathlib import Path

PRELOADED = ["pandapower", "pandapower.networks", "numba", "pyomo.environ", "mesa", "matplotlib.figure", "scipy.stats"]


def run_command(arguments, folder):
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload([*PRELOADED, "marketsim.report.pages", "marketsim.studies.plan.plan"])
    with tempfile.TemporaryDirectory() as streams:
        process = context.Process(target=_main, args=(arguments, folder, dict(os.environ), Path(streams)))
        process.start()
        process.join()
        printed = (Path(streams, name).read_text("utf-8") for name in "12")
        return subprocess.CompletedProcess(arguments, process.exitcode, *printed)


def _main(arguments, folder, environment, streams):
    os.chdir(folder)
    os.environ.update(environment)
    for stream in (1, 2):
        os.dup2(os.open(streams / str(stream), os.O_WRONLY | os.O_CREAT), stream)
    sys.argv = ["marketsim", *arguments]
    runpy.run_module("marketsim", run_name="__main__")
