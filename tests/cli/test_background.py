import os
import subprocess
import sys

import pytest

pytestmark = pytest.mark.skipif(
    sys.platform != "linux" or len(os.sched_getaffinity(0)) < 2, reason="needs a fork and two cores"
)

SCRIPT = """
import os, signal, time
from jfgm.cli.background import in_background
from jfgm.core.errors import InputError

me = os.getpid()
def refuse():
    raise InputError(os.getpid() != me)
def die():
    return "redone" if os.getpid() == me else os.kill(os.getpid(), signal.SIGKILL)

print(in_background(os.getpid)() != me, in_background(die)())
try:
    in_background(refuse)()
except InputError as error:
    print(error)
in_background(lambda: time.sleep(600))
"""


def test_work_is_done_elsewhere_redone_if_that_dies_and_not_waited_for_at_exit():
    done = subprocess.run(
        [sys.executable, "-c", SCRIPT], capture_output=True, text=True, timeout=60
    )
    assert (done.stdout.split(), done.stderr) == (["True", "redone", "True"], "")
