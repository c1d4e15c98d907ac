"""Your own format: records that a codebook, a copybook, a Fortran FORMAT or a construct `Struct` describes.

Each of these becomes a `Struct`, and then the work goes the same way:

    loading, codebooks, copybooks, cards     from the user's text to a `Format`
    inputs, packing                          a data set with its labels and options
    framing, *_framing, sizes, varying       where its records lie
    reading, struct_reader, parting, kinds   checking the records, and making a table of each kind
    variables, tables                        decoding a slice of a table
"""

from tapeio.decoding.user_layout.loading import layout_format, load_layout

__all__ = ["layout_format", "load_layout"]
