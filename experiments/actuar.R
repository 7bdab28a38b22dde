# Usage: Rscript actuar.R PREMIUM SHAPE..., with the capitals on standard input.
# Prints the versions, then for each shape a line: median seconds, and the ruin probabilities.
if (!requireNamespace("actuar", quietly = TRUE)) quit(status = 3)

arguments <- as.numeric(commandArgs(trailingOnly = TRUE))
capitals <- scan("stdin", quiet = TRUE)

curve <- function(shape) {
  # For exponential claims actuar has a closed form, which is its fastest route.
  psi <- actuar::ruin(
    claims = if (shape == 1) "exponential" else "Erlang",
    par.claims = if (shape == 1) list(rate = 1) else list(shape = shape, rate = shape),
    wait = "exponential", par.wait = list(rate = 1), premium.rate = arguments[1]
  )
  psi(capitals)
}

seconds <- function(shape, calls) {
  start <- Sys.time()
  for (i in seq_len(calls)) curve(shape)
  as.numeric(Sys.time() - start, units = "secs") / calls
}

cat(sprintf("R %s, actuar %s\n", getRversion(), packageDescription("actuar")$Version))
for (shape in arguments[-1]) {
  values <- curve(shape)
  calls <- ceiling(0.05 / seconds(shape, 2))
  cat(sprintf("%.17g", c(median(replicate(9, seconds(shape, calls))), values)), "\n")
}
