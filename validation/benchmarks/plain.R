# The Type B estimator done the plain way: 100 drawn allocations a cluster, and a call of predict() for each cluster.
# Usage: Rscript plain.R data.csv estimates.csv
suppressPackageStartupMessages(library(randomForestSRC))
options(rf.cores = 1, mc.cores = 1)
set.seed(1)
files <- commandArgs(trailingOnly = TRUE)
data <- read.csv(files[1])
alphas <- 30:60 / 100
taus <- c(0.2, 0.4)
draws <- 100
nodes <- seq(-5, 5, by = 0.2)

peer_mean <- function(x) ave(x, data$id, FUN = function(own) (sum(own) - own) / (length(own) - 1))
peers <- lapply(data[grep("^X[0-9]", names(data))], peer_mean)
x <- data.frame(data[-(1:4)], peer = peers, size = ave(data$A, data$id, FUN = length))
features <- data.frame(A = data$A, share = peer_mean(data$A), x)

curve_at <- function(fit, survival, times, before = FALSE) {
  cbind(1, survival)[, findInterval(times, fit$time.interest, left.open = before) + 1, drop = FALSE]
}

residual <- function(row, fits, event_curve, censoring_curve) {
  times <- fits$event$time.interest
  uncensored <- pmax(curve_at(fits$censoring, t(censoring_curve), c(times, data$Y[row]), before = TRUE), 0.01)
  survival <- pmax(event_curve, 1e-12)
  hazard <- 1 - survival / c(1, head(survival, -1))
  sapply(taus, function(tau) {
    at <- curve_at(fits$event, t(survival), c(tau, data$Y[row]))
    own <- data$D[row] * (data$Y[row] <= tau) / (at[2] * tail(c(uncensored), 1))
    at[1] * (own - sum((hazard / (survival * head(c(uncensored), -1)))[times <= min(data$Y[row], tau)]))
  })
}

# For each alpha and each of the three means: the regression term by tau, the correction by tau, and the weight.
cluster_terms <- function(rows, linear, sd, fits) {
  size <- length(rows)
  drawn <- replicate(draws, rbinom(size, 1, pnorm(linear + rnorm(1, sd = sd))))
  allocations <- cbind(data$A[rows], drawn)
  chance <- pnorm(outer(linear, sd * nodes, "+"))
  by_node <- exp(crossprod(allocations, log(chance)) + crossprod(1 - allocations, log1p(-chance)))
  h <- rep(by_node %*% dnorm(nodes) / sum(dnorm(nodes)), each = size)
  own <- c(allocations)
  treated_peers <- rep(colSums(allocations), each = size) - own
  exposed <- data.frame(A = own, share = treated_peers / (size - 1), x[rep(rows, draws + 1), ])
  events <- predict(fits$event, exposed, perf.type = "none")$survival
  censoring <- predict(fits$censoring, features[rows, ], perf.type = "none")$survival
  risk <- 1 - curve_at(fits$event, events, taus)
  observed <- seq_len(size)
  residuals <- t(sapply(observed, function(j) residual(rows[j], fits, events[j, ], censoring[j, ])))
  sapply(alphas, simplify = "array", function(alpha) {
    of_peers <- alpha^treated_peers * (1 - alpha)^(size - 1 - treated_peers) / h / size
    weight <- of_peers * cbind(ifelse(own == 1, alpha, 1 - alpha), own, 1 - own)
    cbind(crossprod(weight[-observed, ], risk[-observed, ]) / draws, crossprod(weight[observed, ], cbind(residuals, 1)))
  })
}

fold_means <- function(held) {
  forest <- function(status) {
    rfsrc(Surv(Y, status) ~ ., data.frame(Y = data$Y, status, features)[!held, ], perf.type = "none")
  }
  fits <- list(event = forest(data$D), censoring = forest(1 - data$D))
  bart <- dbarts::rbart_vi(
    as.matrix(x[!held, ]), data$A[!held], test = as.matrix(x[held, ]), group.by = data$id[!held],
    group.by.test = data$id[held], n.burn = 300L, n.samples = 700L, n.thin = 1L, n.chains = 1L, n.threads = 1L,
    keepTrees = FALSE, verbose = FALSE
  )
  linear <- split(colMeans(bart$yhat.test), data$id[held])
  terms <- Map(cluster_terms, split(which(held), data$id[held]), linear, mean(bart$tau), list(fits))
  means <- Reduce(`+`, terms) / length(terms)
  means[, 1:2, ] + means[, 3:4, ] / means[, c(5, 5), ]
}

estimates <- suppressWarnings(fold_means(data$id %% 2 == 0) + fold_means(data$id %% 2 == 1)) / 2
table <- expand.grid(estimand = c("mu", "mu_1", "mu_0"), tau = taus, theta = alphas)
write.csv(cbind(table, est = c(estimates), seconds = sum(proc.time()[1:2])), files[2], row.names = FALSE)
