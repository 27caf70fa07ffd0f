"""Text tables, in and out.

Reading is one pass of steps. Each takes what the one before it made, and changes none of it:

1. `text`: the encoding, and the lines.
2. `table`: the separator, the header, and the line where the data begin.
3. `header`: the columns' names in plain words. `programs` has what is known of each program.
4. `columns`: which hold a quantity, and in what unit. `names` knows what headers call things, and
   `aid_columns` and `truth_columns` do the same for the aids and the truth.
5. `devices`: whose rows are read.
6. `clock`: where the time is.
7. `layout`: all that, for one stream of samples.
8. `rows`: the lines as numbers.
9. `samples`: stamps and readings, in blocks. `time_unit` guesses a unit that is not given.

`choice` takes steps 1 to 4 over all of a recording's tables, and `reader` runs the rest. `cells`
has what they all know of one cell. `fused` writes estimates, with any angles from `euler`.
"""
