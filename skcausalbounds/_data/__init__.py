"""From a user's frame and labels to a labelled count table."""
