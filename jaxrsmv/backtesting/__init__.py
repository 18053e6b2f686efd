"""A grid of settings run through history: what each would have earned, knowing only its past."""
