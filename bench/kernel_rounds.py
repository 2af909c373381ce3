"""The C++ kernels and OpenBLAS's matrix product, taking turns on one core so that both meet the same slow spells.

    python bench/kernel_rounds.py PROGRAM

PROGRAM is a build of bench/cpp/kernels.cpp. Prints each one's [median, best] rate in GFlop/s, as JSON.
"""

import json
import os
import subprocess
import sys
import timeit

import numpy as np

ROUNDS, SIZE = 30, 1200


def main() -> None:
    os.sched_setaffinity(0, [max(os.sched_getaffinity(0))])
    a, b, c = np.random.default_rng(0).random((3, SIZE, SIZE))
    rounds = []
    with subprocess.Popen([sys.argv[1]], stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as program:
        for _ in range(ROUNDS):
            seconds = timeit.timeit(lambda: np.matmul(a, b, out=c), number=1)
            print(file=program.stdin, flush=True)
            rounds.append({"OpenBLAS product": 2e-9 * SIZE**3 / seconds} | json.loads(program.stdout.readline()))
    print(json.dumps({name: np.percentile([r[name] for r in rounds], [50, 100]).tolist() for name in rounds[0]}))


if __name__ == "__main__":
    main()
