"""From a likelihood to answers: maxima, intervals, tests and posteriors."""
