"""`ident export`."""

from typing import Any

import click

from ident.cli import model_options as shared
from ident.cli import output


@click.command("export")
@click.argument("model")
@shared.change_options
@shared.method_options
@click.option("--out", "folder", required=True, metavar="DIR", help="Write the C files here.")
@click.option("--name", help="The prefix of the C names.  [default: ident_ and the model's name]")
@output.json_option
def command(as_json: bool, **options: Any) -> None:
    """Write a filter as C99. MODEL may also be a folder saved by `ident modes`."""
    from ident.display.folder import read_folder
    from ident.export.writing import export_c

    folder = export_c(**options)
    content = read_folder(folder)
    if as_json:
        output.print_json(content)
    else:
        click.echo("\n".join(str(folder / name) for name in content["files"]))
    output.print_warnings(content["warnings"])
