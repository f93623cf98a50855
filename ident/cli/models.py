"""`ident models`."""

import click

from ident.cli import output


@click.command("models")
@click.argument("name", required=False)
@output.json_option
def command(name: str | None, as_json: bool) -> None:
    """List the built-in models and their cases, or print the file of the model NAME."""
    from ident.display.tables import Table
    from ident.sde.model_files import built_in, load_model

    files = built_in()
    models = {each: load_model(files.get(each, each)) for each in ([name] if name else files)}
    groups = ("states", "inputs", "outputs", "cases")
    if as_json:
        keys = ("description", *groups, "parameters")
        listed = [{"name": x} | {key: getattr(models[x], key) for key in keys} for x in models]
        output.print_json({"models": listed})
    elif name:
        # As bytes, since TOML is UTF-8 whatever the system's own encoding.
        content = files[name].read_bytes() if name in files else models[name].to_toml().encode()
        click.echo(content, nl=False)
    else:
        rows = [
            [each, *(", ".join(getattr(model, key)) for key in groups), model.description]
            for each, model in models.items()
        ]
        columns = ["Model", *(key.capitalize() for key in groups), "Description"]
        output.print_tables(Table("", columns, rows, columns))
