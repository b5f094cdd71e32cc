"""The general reader of tables as people save them. `reader` runs the stages in this order:

1. The table: `header` finds it below its title, `sections` tells the blocks of a sheet apart, and `undated` supplies
   the dates of a table that has them elsewhere than in a column.
2. The times: `dates` finds each row's day, `wide` and `hours` its period, `clocks` the time zone, and `ends` whether
   times close their periods. What they find is a `timeline`.
3. The rows: `selection` keeps those that were asked for, and `strays` drops those that do not belong.
4. The columns: `columns` finds the one that holds each series.
5. The values: `values` reads them in their unit, and `issues` the time at which each became known.
"""
