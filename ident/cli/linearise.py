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
    show_modes(model, as_json)


def show_modes(model: Any, as_json: bool) -> None:
    from ident.report.linearised import everything

    found = model.linearised_modes()
    if as_json:
        output.print_json(found.to_dict())
    else:
        output.print_tables(*everything(found))
    output.print_warnings(found.warnings)
