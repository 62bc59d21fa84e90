"""One streaming reader for the files that people have. Its rule is never to misread in silence.

inputs, delta    paths, folders and tables become the files to read
sources          a file, an archive or a pipe becomes streams of bytes
text             a stream becomes UTF-8, in blocks that end where a line does
delimited, jsonl, workbook, columnar    each format yields the cells of the wanted columns
header, layout, ends                    where a delimited table starts and stops
convert          cells become numbers, labels and times, or an error that says where
reader           puts these together, and keeps the account
follow, rotation                        do the same for a log that grows and is rotated
records          converts single records, such as Kafka's, as the lines of a file would be
"""
