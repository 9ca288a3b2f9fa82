"""The identified set of each estimand: both ends, over all strata, in the outcome's units."""
