# A linear mixed model of growth on size, with a level and a slope for each step and an effect of
# each tree. It prints the error of the held-out increments, each step scaled to its own total.
suppressMessages(library(lme4))
steps <- read.csv(commandArgs(TRUE)[1])
steps$rate <- sign(steps$gained) * sqrt(abs(steps$gained) / steps$duration)
steps$size <- sqrt(steps$start_size) / mean(sqrt(steps$start_size))
errors <- c()
for (k in sort(unique(steps$step[steps$out == 1]))) {
  # Like the filter, it is given every earlier increment. It is even refitted to them.
  before <- steps[steps$step < k, ]
  now <- steps[steps$step == k, ]
  model <- lmer(rate ~ 0 + factor(step) + factor(step):size + (1 | plant), before)
  rate <- predict(model, transform(now, step = k - 1), allow.new.levels = TRUE)
  shares <- pmax(rate, 0)^2 * now$duration
  errors <- c(errors, now$gained - shares * sum(now$gained) / sum(shares))
}
cat(sqrt(mean(errors^2)))
