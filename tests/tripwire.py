"""Run the mcflow command, and signal it at an exact moment: tripwire.py SIGNAL EVENT PATTERN COUNT ARGUMENTS…

The moment is just before the COUNT-th audit event (PEP 578) whose first argument matches PATTERN.
"""

import itertools
import os
import re
import signal
import sys

from mcflow.cli import main

name, wanted, pattern, count = sys.argv[1:5]
del sys.argv[1:5]
number, matches, seen = signal.Signals[name], re.compile(pattern).search, itertools.count(1)


def trip(event, arguments):
    if event == wanted and matches(str(arguments[0])) and next(seen) == int(count):
        # A terminal sends Ctrl-C to the whole process group.
        (os.killpg if number == signal.SIGINT else os.kill)(os.getpid(), number)


sys.addaudithook(trip)
main()
