"""The one conversion of values and times, behind files, Kafka, `update`, `Producer` and the engines.

A cell that can be read in only one way means the same by every route. One that can be read in
several, such as 01/02/2013, is settled by the other cells of its file or column, or is refused.

guess      choosing between conventions by the evidence of the cells
numbers    text as numbers, and the words for a missing value
calendars  dates, clocks and counts as instants, under one convention at a time
times      columns of times, and single times, in any of those conventions

Labels are in `copulastream.cells.labels`, since choosing among them must not need Arrow.
"""
