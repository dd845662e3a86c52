# Rscript stan.R MODEL DATA DRAWS: prints the log density at the centre, the seconds that one
# gradient takes, and the seconds that DRAWS draws take after tuning.
suppressMessages(library(rstan))
arguments <- commandArgs(trailingOnly = TRUE)
model <- stan_model(arguments[1], boost_lib = "/usr/include")
data <- dget(arguments[2])
fit <- sampling(model, data, chains = 1, warmup = 10, iter = 10 + as.integer(arguments[3]), seed = 1,
                init = list(list(z = rep(0, 6))), control = list(stepsize = 0.02), refresh = 0)
gradient <- median(replicate(20, system.time(grad_log_prob(fit, rep(0, 6)))[["elapsed"]]))
cat("\nRESULT", format(log_prob(fit, rep(0, 6)), digits = 12), gradient, get_elapsed_time(fit)[1, "sample"], "\n")
