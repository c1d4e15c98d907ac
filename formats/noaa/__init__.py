"""What NOAA's Level 1b formats share: headers, codes, times, and the walk that finds data sets and scans.

Only `layouts` imports construct, so that bidding stays quick.
"""
