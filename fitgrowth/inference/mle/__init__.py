"""Maximum likelihood: the search, intervals and tests."""
