"""`python -m psqp` is the `psqp` command."""

from psqp.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
