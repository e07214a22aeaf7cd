# Grows a survival forest. Returns its nodes, its leaf curves, and R's own predictions for the rows `data$check`.
fit_forest <- function(data, arguments, seed) {
  rfsrc <- randomForestSRC::rfsrc
  require_known(arguments, names(formals(rfsrc)), "rfsrc")
  frame <- data.frame(time = data$time, status = data$status, as_features(data$features, length(data$time)))
  defaults <- list(seed = -seed, perf.type = "none", terminal.qualts = TRUE, terminal.quants = TRUE)
  if ("use.uno" %in% names(formals(rfsrc))) defaults$use.uno <- FALSE  # it serves the error rate alone
  fit <- do.call(rfsrc, c(list(Surv(time, status) ~ ., quote(frame)), modifyList(defaults, arguments)))
  nodes <- fit$forest$nativeArray
  list(
    times = fit$time.interest,
    leaf_count = fit$forest$leafCount,
    tree = nodes$treeID,
    leaf = nodes$nodeID,
    feature = nodes$parmID,
    threshold = nodes$contPT,
    survival = fit$forest$nativeArrayTNDS$tnSURV,
    predicted = predict(fit, frame[data$check, -(1:2), drop = FALSE], perf.type = "none")$survival
  )
}
