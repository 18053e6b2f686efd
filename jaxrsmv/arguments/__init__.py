"""From what a caller passes to aligned arrays, or to an error that names cause and remedy."""
