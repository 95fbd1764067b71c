// The posterior of BayesianGeneralPathRegressor at its defaults, for shaped splines.
data {
  int N; int J; int I; int M; int Q; int C;
  matrix[N, M * Q] G; matrix[N, J] y; array[N] int unit;
  vector[M * Q] mean_row; vector[J] change; real noise_floor;
  // C families of generators, each on the columns of one covariate
  array[C] int owner;
  array[C] matrix[Q, Q - 1] generators;
  array[C] matrix[Q - 1, Q - 2] cosines;
  array[C] vector[Q - 1] heights;
  array[C] vector[Q - 1] offsets;
  vector[C + 1] size_offsets;
}
parameters {
  vector[J] log_alpha; vector[J] log_gamma; vector[J] log_noise; vector[J] log_rate;
  vector[M] log_smoothness; array[J] vector[C + 1] log_size; array[J, C] vector[Q - 2] walk;
  vector<lower=0>[J] sd_w; cholesky_factor_corr[J] L; array[I] vector[J] log_a;
}
transformed parameters {
  array[J] vector[M * Q] beta;
  for (j in 1:J) {
    vector[C + 1] sizes = exp(log_size[j] + size_offsets);
    beta[j] = rep_vector(sizes[C + 1] / M, M * Q);
    for (c in 1:C) {
      int last = owner[c] * Q;
      vector[Q - 1] steps = exp(exp(log_smoothness[owner[c]]) * (cosines[c] * walk[j, c]) + offsets[c]);
      beta[j, last - Q + 1:last] += sizes[c] / dot_product(steps, heights[c]) * (generators[c] * steps);
    }
    beta[j] *= exp(log_rate[j]) / dot_product(mean_row, beta[j]);
  }
}
model {
  log_alpha ~ normal(log(change), 2); log_gamma ~ std_normal();
  log_noise ~ normal(log(0.05 * change), 2); log_rate ~ normal(0, 5);
  log_smoothness ~ normal(0, 0.3); sd_w ~ cauchy(0, 1); L ~ lkj_corr_cholesky(1);
  log_a ~ multi_normal_cholesky(log_alpha, diag_pre_multiply(sd_w, L));
  for (j in 1:J) {
    vector[I] a = exp(to_vector(log_a[:, j]));
    log_size[j] ~ normal(0, 2.5);
    for (c in 1:C) walk[j, c] ~ std_normal();
    y[:, j] ~ normal(-a[unit] .* inv_logit(log(G * beta[j]) / exp(log_gamma[j])),
                     exp(log_noise[j]) + noise_floor * change[j]);
  }
}
generated quantities { matrix[J, J] Omega = multiply_lower_tri_self_transpose(L); }
