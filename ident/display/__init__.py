"""Terminal tables, plots, the HTML page and saved results."""
