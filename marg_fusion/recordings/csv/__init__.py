"""Text tables, in and out.

Reading is one pass of steps. Each takes what the one before it made, and changes none of it:

1. `text`: the encoding, and the lines.
2. `table`: the separator, the header, and the line where the data begin.
3. `columns`: which hold each quantity, in what unit and with which decimal mark. `names` knows
   what headers call things.
4. `samples`: stamps and readings, in blocks. `rows` turns the lines into numbers for it.

`reader` runs them, and `cells` has what they all know of one cell. `fused` writes estimates.
"""
