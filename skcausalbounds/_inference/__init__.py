"""From a sample to the population: designs, nuisance models, influence functions and intervals."""
