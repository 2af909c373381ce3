"""One public call in a new process, of whichever release PYTHONPATH names. Prints its cost as JSON.

The argument is the JSON of [function, arguments, options]. The option `save` writes a star there afterwards.
The seasons of a search are given as files, which are opened before the clock starts.
"""

import json
import os
import sys
import warnings
from pathlib import Path
from time import perf_counter

import everest_native as everest

if __name__ == "__main__":
    warnings.simplefilter("ignore", everest.EverestWarning)
    name, arguments, options = json.loads(sys.argv[1])
    function, save = getattr(everest, name), options.pop("save", None)
    if name == "search":
        arguments = [[everest.Everest(path) for path in arguments[0]]]
    start, before = perf_counter(), sum(os.times()[:4])
    result = function(*arguments, **options)
    figures = {"seconds": perf_counter() - start, "cpu": sum(os.times()[:4]) - before}
    figures["peak_mb"] = int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6
    if save:
        result.write(save)
    if name == "search":
        figures["period"] = (len(result) and result[0].period) or 0
    print(json.dumps(figures))
