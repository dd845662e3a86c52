# Logistic growth with random effects of plots: Rscript nlme.R INCREMENTS.csv
library(nlme)
d <- read.csv(commandArgs(TRUE)[1])
d$density <- factor(d$density)
fit <- nlme(
  log(end / size) ~ la - log(mean + (exp(la) - mean) * exp(-exp(lk) * duration)),
  data = d, fixed = lk + la ~ density - 1, random = list(plot = pdDiag(lk + la ~ 1)),
  start = c(log(0.1), log(0.1), log(100), log(100)), method = "ML"
)
sds <- as.numeric(VarCorr(fit)[, "StdDev"])
values <- c(exp(fixef(fit)), sds, logLik(fit) - sum(log(d$end)), ranef(fit)["p0", 2], sqrt(diag(vcov(fit))))
cat(format(values, digits = 7), "\n")
