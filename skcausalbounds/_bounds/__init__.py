"""From minima to what an analyst asked for: both ends, all strata, in the outcome's units."""
