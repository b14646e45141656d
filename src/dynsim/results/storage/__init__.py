"""The HDF5 result file: its format, its writer and its reader."""
