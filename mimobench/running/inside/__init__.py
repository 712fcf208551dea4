"""What runs inside a worker, where PyTorch and the detector are loaded."""
