# Usage: Rscript peers.R SAMPLER DATA OUTPUT REPEATS
# Times a sampler at its defaults. Writes each call's draws to OUTPUT<call>, as doubles in
# (draw, chain, term) order, and prints "seconds draws chains terms" for each call.
arguments <- commandArgs(trailingOnly = TRUE)
data <- read.csv(arguments[2])
compiled <- NULL

samplers <- list(
  MCMCquantreg = function(seed) {
    draws <- MCMCpack::MCMCquantreg(y ~ ., data = data, seed = seed)
    array(draws, c(nrow(draws), 1, ncol(draws)))
  },
  SSVSquantreg = function(seed) {
    draws <- MCMCpack::SSVSquantreg(
      y ~ ., data = data, burnin = 500, mcmc = 4500, seed = seed
    )$beta
    array(draws, c(nrow(draws), 1, ncol(draws)))
  },
  brms = function(seed) {
    compiled <<- if (is.null(compiled)) {
      brms::brm(y ~ ., data, brms::student(), seed = seed, refresh = 0)
    } else {
      update(compiled, seed = seed, refresh = 0)
    }
    as.array(compiled, variable = "^b_", regex = TRUE)
  }
)

for (call in seq_len(as.integer(arguments[4]))) {
  seconds <- system.time(draws <- samplers[[arguments[1]]](call))[["elapsed"]]
  writeBin(as.double(draws), paste0(arguments[3], call))
  cat("\ntimed", seconds, dim(draws), "\n")
}
