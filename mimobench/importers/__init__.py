"""Bring channels from MATLAB, Octave, HDF5 and NumPy files into a bank."""
