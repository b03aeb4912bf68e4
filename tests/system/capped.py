"""`capped.py REPORT CPU_SECONDS SECONDS BYTES COMMAND...` reports how a command ended, and its peak memory.

A child's peak starts from its parent's, so the parent must be a small process, and not pytest.
"""

import os
import resource
import signal
import sys

report, cpu_seconds, seconds, data_max, *command = sys.argv[1:]
if os.fork() == 0:
    resource.setrlimit(resource.RLIMIT_DATA, (int(data_max), int(data_max)))
    resource.setrlimit(resource.RLIMIT_CPU, (int(cpu_seconds), int(cpu_seconds) + 5))
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    signal.alarm(int(seconds))
    os.execv(command[0], command)
_, status, usage = os.wait3(0)
with open(report, "w") as out:
    print(os.waitstatus_to_exitcode(status), usage.ru_maxrss * 1024, file=out)
