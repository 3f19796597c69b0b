"""Runs whose clock counts iterations, so that their checkpoints fall at the same places on any machine.

As a program, this is the command with that clock:

    python pacing.py ITERATIONS_TO_HOLD_AT ARGUMENT...
"""

import json
import subprocess
import sys
from types import SimpleNamespace

from bader_stream.cli import console
from bader_stream.engine import sampling
from bader_stream.storage import lease

STRETCH = 25
HELD = "held\n"


def count_iterations(patch=setattr, before_stretch=lambda iteration: None):
    """Take an iteration for a second: `checkpoint_every` is then a number of iterations."""
    begin = sampling.Sampling.__init__

    def begin_with_clock(run, store, plan, genes, stopper):
        advance = genes.advance

        def announce_and_advance(chains, iterations):
            before_stretch(run.iteration)
            advance(chains, iterations)

        genes.advance = announce_and_advance
        patch(sampling, "time", SimpleNamespace(monotonic=lambda: run.iteration))
        begin(run, store, plan, genes, stopper)

    patch(sampling.Sampling, "__init__", begin_with_clock)
    patch(sampling, "_STRETCH_SECONDS", STRETCH)
    # No timer renews the lease, so a bucket gets the same requests however long the run takes.
    patch(lease, "SECONDS", 1e6)


def start_paced(*arguments, checkpoint_every=50, hold_at=(), environment=None):
    """The command as a process. At each iteration of `hold_at` it waits for `release`, or for `communicate`."""
    words = [json.dumps(hold_at), *arguments, "--checkpoint-every", checkpoint_every]
    return subprocess.Popen(
        [sys.executable, __file__, *map(str, words)],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        env=environment,
        start_new_session=True,
    )


def wait_until_held(process):
    assert process.stdout.readline() == HELD, process.stderr.read()


def release(process):
    print(file=process.stdin, flush=True)


def main():
    holds = json.loads(sys.argv.pop(1))

    def hold(iteration):
        if holds and iteration >= holds[0]:
            del holds[0]
            print(HELD, end="", flush=True)
            sys.stdin.readline()

    count_iterations(before_stretch=hold)
    console()


if __name__ == "__main__":
    main()
