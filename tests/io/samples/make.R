# Writes the R and SAS samples here. Needs R with haven, in a UTF-8 locale.
visits <- data.frame(
  id = 1:3,
  stage = factor(c("late", NA, "early"), levels = c("late", "early", "none"), ordered = TRUE),
  day = as.Date(c("2020-01-31", NA, "1899-12-31")),
  seen = as.POSIXct(c("2020-01-31 08:30:00", NA, "2020-07-01 00:00:00"), tz = "Europe/Berlin"),
  stay = as.difftime(c(1.5, 2, NA), units = "days"),
  ok = c(TRUE, NA, FALSE),
  row.names = c("Ann", "Bob", "Cy")
)
visits$z <- scale(c(a = 1, b = 2, c = 3))
visits$pair <- matrix(1:6, 3)
visits$doses <- list(1:2, NULL, "none")
visits$age <- haven::labelled_spss(c(61, 99, 58), c(refused = 99), na_values = 99)
# As the bit64 package stores 5, NA and -1.
bytes <- as.raw(c(5, rep(0, 14), 128, rep(255, 8)))
visits$serial <- structure(readBin(bytes, "double", 3, endian = "little"), class = "integer64")
model <- lm(id ~ 1, data.frame(id = 1:3))
save(model, visits, file = "visits.RData")

marked <- c("Malm\xf6", "Lund", NA)
unmarked <- marked
Encoding(marked) <- "latin1"
saveRDS(data.frame(marked, unmarked, n = 1:3), "latin1.rds", version = 2)

trial <- data.frame(
  arm = structure(c(1, 2, 1), format.sas = "ARM"),
  age = c(61, haven::tagged_na("A"), NA),
  day = as.Date(c("2020-01-31", NA, "1959-12-31")),
  town = c("Malm\u00f6", "", "Lund")
)
haven::write_sas(trial, "trial.sas7bdat")
