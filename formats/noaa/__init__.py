"""What NOAA's Level 1b formats share: headers, codes, times, and the reader that finds data sets and scans.

POD is the layout of the Polar Orbiter Data User's Guide, used up to NOAA-14, and KLM that of NOAA-15 and later.
A TBM (Terabit Memory) or ARS (Archive Retrieval System) header is what the archive puts before a user's copy.

    | TBM or ARS header, or none | data set header | scan 1 | scan 2 | ... | the next data set ...

An instrument states the sizes of its scans as a `Family`. `detection` bids with it, and `reader` uses it to find
each data set's `Scans`, from which the instrument's own reader makes a `Product`.

Only `layout` and the modules that decode import construct, so that bidding stays quick.
"""
