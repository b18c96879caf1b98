"""The ``mcflow`` command."""

import gc
import os
import sys

from mcflow.cli.stopping import stoppable
from mcflow.common.errors import McflowError


def main() -> None:
    """Results go to standard output, and all else to standard error. A user's mistake ends with status 2."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the workers have the cores
    os.environ.setdefault("HDF5_USE_FILE_LOCKING", "FALSE")  # an export is private until it is whole
    gc.set_threshold(100_000)  # imports make many objects and no garbage
    try:
        with stoppable():  # before the imports, so that an early Ctrl-C is as quiet as a late one
            from mcflow.cli.app import app
            from mcflow.cli.messages import show_messages

            show_messages()
            app(prog_name="mcflow")
    except McflowError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)
    finally:
        gc.freeze()  # nor is there any point in collecting on the way out
