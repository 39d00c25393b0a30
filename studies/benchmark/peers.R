# Usage: Rscript peers.R SAMPLER FORMULA DATA CALLS QUANTILE FAMILY
# Times a method at its defaults, after a short call of seed 0. Writes each call's draws to
# DATA<call>, as doubles in (draw, chain, term) order, and prints "seconds draws chains terms".
arguments <- commandArgs(trailingOnly = TRUE)
formula <- as.formula(arguments[2])
data <- read.csv(arguments[3], stringsAsFactors = TRUE)
tau <- as.numeric(arguments[5])
family <- arguments[6]
compiled <- NULL

one_chain <- function(draws) array(draws, c(nrow(draws), 1, ncol(draws)))

samplers <- list(
  MCMCquantreg = function(seed) {
    short <- if (!seed) list(burnin = 0, mcmc = 10)
    one_chain(do.call(MCMCpack::MCMCquantreg, c(list(formula, data, tau, seed = seed), short)))
  },
  MCMClogit = function(seed) {
    short <- if (!seed) list(burnin = 0, mcmc = 10)
    one_chain(do.call(MCMCpack::MCMClogit, c(list(formula, data, seed = seed), short)))
  },
  SSVSquantreg = function(seed) {
    length <- if (seed) c(500, 4500) else c(0, 10)
    fit <- MCMCpack::SSVSquantreg(formula, data, burnin = length[1], mcmc = length[2], seed = seed)
    one_chain(fit$beta)
  },
  brms = function(seed) {
    if (!seed) {
      name <- switch(family, binomial = "bernoulli", negative_binomial = "negbinomial", family)
      compiled <<- brms::brm(formula, data, name, chains = 1, iter = 10, refresh = 0)
      return(NULL)
    }
    fit <- update(compiled, chains = 4, iter = 2000, warmup = 1000, seed = seed, refresh = 0)
    as.array(fit, variable = "^(b|sd)_", regex = TRUE)
  },
  lmrob = function(seed) {
    one_chain(t(coef(robustbase::lmrob(formula, if (seed) data else head(data, 500)))))
  },
  rq = function(seed) {
    fit <- quantreg::rq(formula, tau, if (seed) data else head(data, 500), method = "fn")
    one_chain(t(coef(summary(fit, se = "boot", R = 200))[, 2]))
  },
  glmer = function(seed) one_chain(t(lme4::fixef(lme4::glmer(formula, data, family)))),
  lmer = function(seed) {
    one_chain(t(lme4::fixef(lme4::lmer(formula, if (seed) data else head(data, 500)))))
  }
)

invisible(samplers[[arguments[1]]](0))
for (call in seq_len(as.integer(arguments[4]))) {
  seconds <- system.time(draws <- samplers[[arguments[1]]](call))[["elapsed"]]
  writeBin(as.double(draws), paste0(arguments[3], call))
  cat("\ntimed", seconds, dim(draws), "\n")
}
