"""Look at detectors without scoring them: check, list and complexity."""
