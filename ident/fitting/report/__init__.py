"""A fit as tables, plots, a page and a saved folder. Start at `folder`."""
