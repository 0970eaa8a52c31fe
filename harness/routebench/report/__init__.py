"""Results for people.

terminal.py  the printed tables
files.py     writes summary.csv, the plots and the page
page.py      report.html, from templates/
plots.py     the plots
explorer.py  the data behind the page's timelines
wording.py   numbers and provenance in words
"""
