"""Functions of a posterior record: summaries, covariances, predictions and outliers."""
