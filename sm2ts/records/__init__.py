"""The owner of the records: what a row, a weight and a column mean.

`intake` reads the user's frame once, and makes the immutable `Records`. Bins, terms, averages,
robust errors and the bootstrap ask them, and decide nothing about rows or weights themselves.
"""
