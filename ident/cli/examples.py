"""`ident examples`."""

import click

from ident.files import copy_examples


@click.command("examples")
@click.argument("folder", metavar="DIR", default="data")
def command(folder: str) -> None:
    """Copy the example records into DIR, by default ./data."""
    for path in copy_examples(folder):
        click.echo(path)
