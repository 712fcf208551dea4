"""One trainer for every learned detector."""
