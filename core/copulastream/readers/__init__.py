"""One streaming reader for the files that people have. Its rule is never to misread in silence.

sources    paths, folders, archives and standard input become streams of bytes
text       a stream becomes UTF-8 blocks that end where a line does
delimited, jsonl, columnar    each format yields the cells of the wanted columns
convert    cells become numbers, labels and times, or an error that says where
reader     puts these together, and keeps the account
"""
