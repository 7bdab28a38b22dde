# Usage: Rscript actuar.R PREMIUM CASE..., with the capitals on standard input. A case is
# erlang:SHAPE, or panjer:CELLS for lognormal claims of mean 1 and sigma 1.
# Prints the versions, then for each case a line: median seconds, and the ruin probabilities.
if (!requireNamespace("actuar", quietly = TRUE)) quit(status = 3)

arguments <- commandArgs(trailingOnly = TRUE)
premium <- as.numeric(arguments[1])
capitals <- scan("stdin", quiet = TRUE)

erlang <- function(shape) {
  # For exponential claims actuar has a closed form, which is its fastest route.
  psi <- actuar::ruin(
    claims = if (shape == 1) "exponential" else "Erlang",
    par.claims = if (shape == 1) list(rate = 1) else list(shape = shape, rate = shape),
    wait = "exponential", par.wait = list(rate = 1), premium.rate = premium
  )
  psi(capitals)
}

panjer <- function(cells) {
  step <- max(capitals) / cells
  ladder <- function(x) actuar::levlnorm(x, -0.5, 1)
  heights <- actuar::discretize(ladder, 0, (cells + 1) * step, step, method = "rounding")
  loss <- suppressWarnings(actuar::aggregateDist(
    "recursive",
    model.freq = "geometric", model.sev = heights, prob = 1 - 1 / premium,
    x.scale = step, maxit = cells + 1, tol = 0
  ))
  # Rounding, and the mean of the two sides of each step, make the error second order.
  1 - (loss(capitals - step / 2) + loss(capitals + step / 2)) / 2
}

cat(sprintf("R %s, actuar %s\n", getRversion(), packageDescription("actuar")$Version))
for (case in strsplit(arguments[-1], ":")) {
  curve <- function() get(case[1])(as.numeric(case[2]))
  seconds <- function(calls) {
    start <- Sys.time()
    for (i in seq_len(calls)) curve()
    as.numeric(Sys.time() - start, units = "secs") / calls
  }
  values <- curve()
  calls <- ceiling(0.05 / seconds(2))
  cat(sprintf("%.17g", c(median(replicate(9, seconds(calls))), values)), "\n")
}
