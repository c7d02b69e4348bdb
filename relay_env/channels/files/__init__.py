"""Read channels from users' files. Nothing here unpickles, or reads data that a file keeps in another file.

Begin at `load`. `formats` tells a file's kind from its content. Files of named arrays (`numpy_files`, `matlab`,
`hdf5`, `octave`) become a tree of `variables`, whose shapes are known before any data is read, and `axes` puts an array
in order. Other `text` is one of the `tables`, with a row for each gain, or one of the `matrices`, with one hop.
"""
