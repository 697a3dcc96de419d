"""The `gridwave` command."""

import signal
import sys

from ._native import run_command


def main() -> int:
    """Runs the command, and returns its exit status."""
    # Python would only note a Ctrl-C, and act on it after the command.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    return run_command(["gridwave", *sys.argv[1:]])


if __name__ == "__main__":
    sys.exit(main())
