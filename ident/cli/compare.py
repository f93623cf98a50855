"""`ident compare`."""

import click

from ident.cli import output


@click.command("compare")
@click.argument("first", metavar="DIR")
@click.argument("second", metavar="DIR|FILE")
@output.json_option
def command(first: str, second: str, as_json: bool) -> None:
    """Pair the modes of two saved results, and show what changed.

    The second may also be a universal file or a table of modes from another program.
    """
    from ident.modes.comparison import compare_modes, tables

    output.show(compare_modes(first, second), tables, as_json)
