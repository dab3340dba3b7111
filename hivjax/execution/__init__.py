"""The one way to run many parameter sets: batches, finer steps, devices, processes and Dask."""
