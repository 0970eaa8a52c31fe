"""Results for people.

terminal.py  the printed tables
files.py     writes summary.csv, the plots and the page
page.py      report.html, from templates/
  tables.py    its tables
  survey.py    the top of a survey's page
  protection.py  a survey's table of what the repairs protect
stories.py   each event in words; sentences.py words one
cells.py     the summary as tables and plots show it
plots.py     which figures go into which charts
  charts.py    the kinds of chart; axis.py scales them, and network.py draws the network
  drawing.py   shapes, and SVG; png.py paints them
explorer.py  the data behind the page's timelines; layout.py places the routers
wording.py   numbers and provenance in words

The charts are drawn here because importing a plotting library and laying out its figures took longer than
all the rest of a short run.
"""
