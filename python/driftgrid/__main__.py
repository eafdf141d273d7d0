"""The `driftgrid` command."""

import signal
import sys

from ._native import command_line
from ._run import quiet_mesa


def main() -> int:
    # Python's own handler would wait for the command to end.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    quiet_mesa()
    return command_line(["driftgrid", *sys.argv[1:]])


if __name__ == "__main__":
    sys.exit(main())
