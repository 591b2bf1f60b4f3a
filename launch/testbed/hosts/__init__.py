"""Where agents run: on this machine, by hand, or on a Dask cluster."""
