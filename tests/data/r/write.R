# Writes this folder's files, with R, haven, bit64, foreign, hms and data.table. The counts are made up.
cells <- expand.grid(W = 0:1, Y = 0:1, X = 0:1)
cells$n <- c(196, 63, 28, 36, 78, 58, 56, 85)
save_as <- function(stem, ..., from = cells) {
  from[names(list(...))] <- list(...)
  saveRDS(from, paste0(stem, ".rds"))
}

# Yes is 1 and no is 2, so the codes alone would reverse the effect.
coded <- haven::labelled(2 - cells$X, c(Yes = 1, No = 2))
save_as("haven_labels", X = coded)
haven::write_sav(transform(cells, X = coded), path <- tempfile())
save_as("foreign_labels", from = foreign::read.spss(path, FALSE, to.data.frame = TRUE))
save_as("reference_level", X = factor(cells$X, 0:1, c("placebo", "active")))
save_as("integer64", n = bit64::as.integer64(cells$n))
save_as("one_column_matrix", X = as.matrix(cells$X))
save_as("odd_columns", z = scale(1:8), p = poly(1:8, 2), l = as.list(1:8), d = cells)
saveRDS(list(study = cells, size = 600), "list.rds")
model <- lm(Y ~ X + W, cells, weights = n)
twice <- function(x) 2 * x
save(cells, model, twice, file = "workspace.RData")

# A ninth row, whose outcome is missing.
more <- cells[c(1:8, 1), ]
save_as("declared", Y = haven::labelled_spss(c(cells$Y, 2), na_values = 2), from = more)
save_as("declared_range", Y = haven::labelled_spss(c(cells$Y, 2), na_range = c(2, 5)), from = more)
save_as("na_level", Y = addNA(factor(c(cells$Y, NA))), from = more)
save_as("na_integer64", Y = bit64::as.integer64(c(cells$Y, NA)), from = more)

save_as("repeated_name", from = cbind(cells, X = 1 - cells$X))
save_as("list_column", X = as.list(cells$X))
saveRDS(model, "model.rds")

# Covariates of each type, and factors whose digits are not in their own order.
days <- c(0:6, NA)
save_as("typed",
  date = as.Date("2020-02-27") + days,
  idate = data.table::as.IDate("2020-02-27") + days,
  moment = as.POSIXct("2020-02-27 01:00", tz = "Europe/Paris") + 86400 * days,
  weeks = as.difftime(days, units = "weeks"),
  hms = hms::hms(hours = days),
  itime = data.table::as.ITime(3600 * days),
  dose = factor(rep(c("5 mg", "10 mg"), 4)),
  ratio = factor(rep(c(0.5, 1.5), 4)),
  site = factor(rep(c(10, 2), 4)),
  grade = ordered(rep(c(1, 2), 4), 2:1),
  region = haven::labelled(rep(c(1, 2), 4), c(North = 1, South = 2)),
  age = haven::labelled(83:90, c("90 or more" = 90))
)
save_as("ordered_digits", X = ordered(2 - cells$X, 2:1), W = ordered(2 - cells$W, 2:1))
pilot <- transform(cells, X = 1 - X)
save(pilot, cells, file = "two_frames.RData")
saveRDS(list(pilot = pilot, cells = cells), "two_frames.rds")
