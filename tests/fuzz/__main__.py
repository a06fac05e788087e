"""``python -m tests.fuzz [--inputs N] [--jobs N] [--seed N] [TARGET...]``"""

import argparse
import os
import sys
import time
from concurrent.futures import ProcessPoolExecutor, as_completed

from tests.fuzz.running import run
from tests.fuzz.targets import TARGETS


def _report(name, inputs, seed):
    start = time.process_time()
    outcome = run(TARGETS[name], inputs, seed)
    seconds = max(time.process_time() - start, 0.001)
    counts = ", ".join(f"{outcome.counts[k]} {k}" for k in ("accepted", "refused", "failed"))
    lines = [f"{name}: {counts}; {seconds:.1f} s of CPU, {inputs / seconds:.0f} a second"]
    for where, (case, data) in outcome.failures.items():
        lines += [f"    # {where}", f"    ({name!r}, {case!r}, {data!r}),"]
    return "\n".join(lines), bool(outcome.failures)


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.fuzz")
    parser.add_argument("targets", nargs="*", metavar="TARGET", help=", ".join(TARGETS))
    parser.add_argument("--inputs", type=int, default=1_000_000, help="for each target")
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    if unknown := set(options.targets) - set(TARGETS):
        parser.error(f"no such target: {', '.join(sorted(unknown))}")
    failed = False
    with ProcessPoolExecutor(options.jobs) as pool:
        names = options.targets or TARGETS
        jobs = {pool.submit(_report, name, options.inputs, options.seed): name for name in names}
        for job in as_completed(jobs):
            error = job.exception()
            text, has_failed = (f"{jobs[job]}: {error!r}", True) if error else job.result()
            print(text, flush=True)
            failed |= has_failed
    return failed


if __name__ == "__main__":
    sys.exit(main())
