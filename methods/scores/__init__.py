"""The tuning scores, which judge a method's settings on observed data alone."""
