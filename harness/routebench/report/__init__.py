"""Results for people: the terminal table, plots and the HTML page."""
