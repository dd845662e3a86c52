# Rscript stan.R MODEL DATA OUTPUT: writes the draws of four chains, and prints the seconds that
# compiling and then sampling took.
suppressMessages(library(rstan))
arguments <- commandArgs(trailingOnly = TRUE)
compiling <- system.time(model <- stan_model(arguments[1], boost_lib = "/usr/include"))
sampling <- system.time(
  fit <- sampling(model, dget(arguments[2]), seed = 1, refresh = 0, init_r = 0.3,
                  cores = parallel::detectCores(), control = list(adapt_delta = 0.93)))
write.csv(as.data.frame(fit), arguments[3], row.names = FALSE)
cat("\nRESULT", compiling[["elapsed"]], sampling[["elapsed"]], get_num_divergent(fit), "\n")
