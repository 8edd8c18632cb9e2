import json
import os
import platform
import subprocess
import sys

import pytest

pytestmark = pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="tunes glibc's malloc")

# A process of its own, since the allocator remembers what earlier tests have freed.
FRESH_PAGES = """
import os, resource
from concurrent.futures import ThreadPoolExecutor
from jfgm.core.machine.allocator import reusing_pages

def batch():
    before = resource.getrusage(resource.RUSAGE_THREAD).ru_minflt
    blocks = [bytearray(30 * 2**20) for _ in range(3)]
    return resource.getrusage(resource.RUSAGE_THREAD).ru_minflt - before

def of_a_later_batch():
    return [thread.submit(batch).result() for _ in range(3)][-1]

large, thread = (1000, 400, 1200), ThreadPoolExecutor(1)
with reusing_pages((180, 116, 230)):
    small = of_a_later_batch()
os.environ["MALLOC_TOP_PAD_"] = "0"
with reusing_pages(large):
    tuned = of_a_later_batch()
del os.environ["MALLOC_TOP_PAD_"]
with reusing_pages(large):
    with reusing_pages(large):
        pass
    during = of_a_later_batch()
print([during, small, tuned, of_a_later_batch()])
"""


def test_freed_pages_are_kept_only_during_a_large_fit_and_if_the_user_has_not_tuned_malloc():
    plain = {k: v for k, v in os.environ.items() if not k.startswith(("MALLOC_", "GLIBC_"))}
    output = subprocess.check_output([sys.executable, "-c", FRESH_PAGES], env=plain)
    during, *otherwise = json.loads(output)
    assert 4 * during < min(otherwise), (during, otherwise)
