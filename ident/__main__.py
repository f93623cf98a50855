"""The `ident` program. `cli.main` has its commands."""

from ident.cli.interrupts import run_as_process


def run() -> None:
    """Take charge of Ctrl-C first, since even loading the commands takes a moment."""
    run_as_process(_commands)


def _commands() -> None:
    from ident.cli.main import main

    main()


if __name__ == "__main__":
    run()
