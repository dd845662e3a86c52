// Asymmetry in the power form over one step, with an exponent that varies between plots, and the
// priors that fitgrowth gives it. The rate is sampled at a typical size, as a Stan user would.
data {
  int plants;
  int plots;
  int groups;
  int plot[plants];
  int group[plots];
  vector[plants] start;
  vector[plants] end;
  real duration;
  real log_size;
  real c_mean;
  real sigma_mean;
  real sigma_on_boxcox;
}
parameters {
  vector[groups] a;
  real<lower=0> a_sd;
  vector[plots] a_z;
  vector[plots] log_typical;
  real boxcox;
  vector[groups] log_sigma;
}
transformed parameters {
  vector[plots] a_plot = a[group] + a_sd * a_z;
  vector[plots] log_c = log_typical - a_plot * log_size;
}
model {
  vector[plants] b = 1 - a_plot[plot];
  vector[plants] z = duration * exp(log_c[plot] - b .* log(start));
  vector[plants] log_p = log(start) + log1p(b .* z) ./ b;
  a ~ normal(1, 1.5);
  a_sd ~ normal(0, 0.45);
  a_z ~ std_normal();
  target += normal_lpdf(log_c | c_mean - a_plot * log_size, 3);
  boxcox ~ normal(0.5, 1);
  log_sigma ~ normal(sigma_mean + sigma_on_boxcox * boxcox, 2);
  target += normal_lpdf((exp(boxcox * log(end)) - exp(boxcox * log_p)) / boxcox | 0,
                        exp(log_sigma[group[plot]]));
  target += (boxcox - 1) * sum(log(end));
}
