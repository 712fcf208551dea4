"""What every compiled routine shares: a SIMD type, matrix products and linear systems."""
