"""What NOAA's Level 1b formats share: headers, codes, times, and the reader that finds data sets and scans.

POD is the layout of the Polar Orbiter Data User's Guide, used up to NOAA-14, and KLM that of NOAA-15 and later.
A TBM (Terabit Memory) or ARS (Archive Retrieval System) header is what the archive puts before a user's copy.

Only `layout` and the modules that decode import construct, so that bidding stays quick.
"""
