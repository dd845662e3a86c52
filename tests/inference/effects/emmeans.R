# Writes emmeans.csv, from the top of the repository: Rscript tests/inference/effects/emmeans.R
# It needs emmeans, lme4 and pbkrtest.
suppressMessages({library(emmeans); library(lme4)})
plants <- read.csv("datasets/factorial_simulated.csv")
plants$kind <- c("x", "y", "z")[plants$plant %% 3 + 1]
plants$size <- plants$mass_week12
of_plots <- function(rows) aggregate(size ~ plot + block + density + fertiliser, rows, mean)
unbalanced <- subset(plants, !plot %in% c(1, 6, 5))
lost <- subset(unbalanced, (plant * plot) %% 7 != 1)
lost$growth <- log(lost$mass_week12 / lost$mass_week0) / 12

row <- function(case, table, name, estimate, se, df, p = NA, lower = NA)
  data.frame(case, table, name, estimate, se, df, p, lower)
tables <- function(case, model, factor, adjust = "tukey") {
  tests <- subset(as.data.frame(joint_tests(model)), !`model term` %in% c("block", "(confounded)"))
  grid <- emmeans(model, factor)
  means <- as.data.frame(grid)
  pairs <- as.data.frame(summary(pairs(grid, adjust = adjust), infer = TRUE))
  rbind(
    row(case, "anova", tests$`model term`, tests$F.ratio, tests$df1, tests$df2, tests$p.value),
    row(case, "means", means[[1]], means$emmean, means$SE, means$df, NA, means$lower.CL),
    row(case, "contrasts", pairs$contrast, pairs$estimate, pairs$SE, pairs$df, pairs$p.value, pairs$lower.CL)
  )
}
whole <- function(rows) lmer(size ~ block + density * fertiliser + (1 | block:density), of_plots(rows))
within <- lmer(growth ~ block + density * kind + (1 | plot), lost)
empty <- transform(of_plots(subset(plants, !(block == "A" & density == "low"))), site = block)
found <- rbind(
  tables("unbalanced", lm(size ~ block + density * fertiliser, of_plots(unbalanced)), "density"),
  tables("holm", lm(size ~ site * density, transform(of_plots(unbalanced[unbalanced$block != "B", ]), site = block)), "site", "holm"),
  tables("whole plots", whole(plants), "density"),
  tables("whole plots, one lost", whole(subset(plants, plot != 7)), "fertiliser"),
  tables("within plots", within, "kind"),
  tables("between plots", within, "density"),
  tables("empty cell", lm(size ~ site * density, empty), "site")
)
write.csv(found, "tests/inference/effects/emmeans.csv", row.names = FALSE)
