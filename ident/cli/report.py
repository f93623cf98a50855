"""`ident report`."""

import click


@click.command("report")
@click.argument("folder", metavar="DIR")
def command(folder: str) -> None:
    """Redraw report.html from the result saved in DIR."""
    from ident.saved import redraw_report

    click.echo(redraw_report(folder))
