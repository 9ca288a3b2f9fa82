"""The nuisance models: from covariates to each row's table, by learners that never saw the row."""
