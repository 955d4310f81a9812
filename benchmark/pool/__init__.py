"""Where jobs run: in this process, in local workers, or on Dask. Only the parent process writes results."""
