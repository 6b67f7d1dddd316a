"""Digging what is intact out of a file that HDF5 cannot read, or cannot read whole.

`recovery` copies the samples, and the tables' `rows`, that `remains` digs out in these steps:

1. `disk` finds what can be recognised in the bytes.
2. `objects` names the datasets, and `description` rebuilds a header that HDF5 cannot read.
3. `chunk_index` locates each column's chunks, and `strays` those of a time column without a name.
4. `orphans` finds the chunks of samples that no index lists, by their `fletcher` checksum.
5. `holes` drops zeroed chunks that have no checksum.
6. `clock` gives the samples their time.

Each column is then a `dug.Dug`. Where a place is in doubt, the stored estimates are the `witness`.
"""
