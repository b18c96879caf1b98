"""The ``mcflow`` command. `app` lists its subcommands, which are in `compute` and `query`."""

import gc
import os
import sys

from mcflow.cli.stopping import stoppable
from mcflow.common.errors import McflowError

#: The exit status after a mistake that the user can mend.
USER_ERROR_STATUS = 2
#: New objects between garbage collections. Imports make many objects and no garbage.
GC_THRESHOLD = 100_000


def main() -> None:
    """Run the command line. Results go to standard output, and all else to standard error."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the workers have the cores
    os.environ.setdefault("HDF5_USE_FILE_LOCKING", "FALSE")  # an export is private until it is whole
    gc.set_threshold(GC_THRESHOLD)

    try:
        with stoppable():  # before the imports, so that an early Ctrl-C is as quiet as a late one
            from mcflow.cli.app import app
            from mcflow.cli.messages import show_messages

            show_messages()
            app(prog_name="mcflow")
    except McflowError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(USER_ERROR_STATUS)
    finally:
        gc.freeze()  # collecting garbage on the way out would only take time
