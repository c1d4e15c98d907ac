"""From decoded data sets to xarray and to files."""
