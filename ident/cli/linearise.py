"""`ident linearise`."""

from typing import Any

import click

from ident.cli import output
from ident.cli.model_options import model_options


@click.command("linearise")
@model_options
@output.json_option
def command(model: Any, as_json: bool) -> None:
    """Find an equilibrium of MODEL, and the modes of small motions about it."""
    from ident.sde.linearised_display import tables

    output.show(model.linearised_modes(), lambda x: tables(x.to_dict(), model.units), as_json)
