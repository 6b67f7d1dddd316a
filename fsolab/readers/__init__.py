"""Other programs' tables of numbers: CSV and its kin, TDMS, MAT, HDF5, NPY and NPZ."""
