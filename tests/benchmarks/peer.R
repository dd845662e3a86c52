# The whole fit with deSolve and nlminb: Rscript peer.R CENSUS START... It mirrors peer.py.
suppressMessages(library(deSolve))
arguments <- commandArgs(trailingOnly = TRUE)
census <- read.csv(arguments[1])
sizes <- unclass(xtabs(size ~ plant + time, census))
durations <- diff(sort(unique(census$time)))
ends <- sizes[, -1]
log_ends <- sum(log(ends))

rate <- function(t, v, p) {
  list(p[1] * ((v + 1)^p[2] - 1) * ((sum(v) / length(v) / p[3])^(p[4] - 1) - 1) / (1 - p[4]))
}

cost <- function(x) {
  values <- c(exp(x[1:3]), x[4])
  predicted <- sapply(seq_along(durations), function(k) {
    # Adams' method needs no Jacobian, whose room lsoda would set aside for 5,000 plants.
    solved <- lsode(unname(sizes[, k]), c(0, durations[k]), rate, values, rtol = 1e-7, atol = 1e-9, mf = 10)
    solved[nrow(solved), -1]
  })
  z <- (ends^x[5] - predicted^x[5]) / (x[5] * exp(x[6]))
  total <- sum(z^2) / 2 + length(z) * (x[6] + log(2 * pi) / 2) - (x[5] - 1) * log_ends
  if (is.finite(total)) total else 1e12
}

least <- function(f, start) nlminb(start, f, control = list(eval.max = 2000, iter.max = 1000))
show <- function(value) { cat(format(value, digits = 12), "\n"); flush(stdout()) }

bound <- function(best, covariance, i, side) {
  slope <- covariance[i, ] / covariance[i, i]
  distance <- side * 1.96 * sqrt(covariance[i, i])
  x <- best$par
  for (attempt in 1:20) {
    x <- x + slope * (best$par[i] + distance - x[i])
    found <- least(function(rest) cost(append(rest, x[i], i - 1)), x[-i])
    x[-i] <- found$par
    root <- sqrt(2 * (found$objective - best$objective))
    distance <- distance * 1.96 / root
    if (abs(root - 1.96) < 0.04) return(best$par[i] + distance)
  }
  stop("no bound")
}

best <- least(cost, as.numeric(arguments[-1]))
show(-best$objective)
covariance <- solve(optimHess(best$par, cost, control = list(ndeps = rep(1e-4, 6))))
for (i in 1:4) for (side in c(-1, 1)) show(bound(best, covariance, i, side))
