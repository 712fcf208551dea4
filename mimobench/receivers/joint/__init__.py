"""`joint`: channel estimation, interference rejection, detection and decoding in one loop."""
