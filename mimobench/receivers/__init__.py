"""Channel estimators, the pipeline that makes a receiver of any detector, and whole receivers."""
