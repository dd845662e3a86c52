// The coupled Richards model with independent noise, and the priors that fitgrowth gives it.
// x holds log kappa, log a, log alpha, delta, boxcox and log sigma, each in units of its spread.
functions {
  real[] rate(real t, real[] v, real[] theta, real[] unused, int[] none) {
    int n = size(v);
    real saturation = ((mean(v) / theta[3]) ^ (theta[4] - 1) - 1) / (1 - theta[4]);
    real change[n];
    for (i in 1:n) change[i] = theta[1] * ((v[i] + 1) ^ theta[2] - 1) * saturation;
    return change;
  }
}
data {
  int plants;
  int steps;
  real sizes[steps + 1, plants];
  real duration[steps];
  vector[6] centre;
  vector[6] spread;
  vector[6] prior_mean;
  vector[6] prior_sd;
  real kappa_on_a;
  real sigma_on_boxcox;
}
transformed data {
  real unused[0];
  int none[0];
}
parameters {
  vector[6] z;
}
model {
  vector[6] x = centre + spread .* z;
  vector[6] mu = prior_mean;
  real theta[4] = {exp(x[1]), exp(x[2]), exp(x[3]), x[4]};
  mu[1] += kappa_on_a * theta[2];
  mu[6] += sigma_on_boxcox * x[5];
  target += normal_lpdf(x | mu, prior_sd);
  for (k in 1:steps) {
    real p[plants] = integrate_ode_rk45(
      rate, sizes[k], 0, {duration[k]}, theta, unused, none, 1e-7, 1e-9, 1e4)[1];
    for (i in 1:plants) {
      real y = sizes[k + 1, i];
      target += normal_lpdf((y ^ x[5] - p[i] ^ x[5]) / x[5] | 0, exp(x[6])) + (x[5] - 1) * log(y);
    }
  }
}
