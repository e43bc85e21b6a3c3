# Simulates small inputs, and writes them to answers/ with what R and MRtrix make of them.
# Nothing of nipype_spn is used. On Debian:
#
#   apt-get install r-cran-{waveslim,lmertest,clubsandwich,emmeans,car,igraph} mrtrix3
#   cd tests/reference && Rscript make_answers.R
#
# Inputs are rounded before use, so that the files hold exactly what R saw.
suppressMessages({library(lmerTest); library(clubSandwich); library(emmeans)})
set.seed(2011)
# Orthonormal codes make a term's coefficients its type III hypothesis, whatever the reference level.
options(contrasts = c("contr.poly", "contr.poly"))
emm_options(lmer.df = "satterthwaite", msg.interaction = FALSE)

keep <- function(table, name) {
  table <- as.data.frame(table)
  for (column in names(Filter(is.double, table))) table[[column]] <- signif(table[[column]], 10)
  write.table(table, sprintf("answers/%s.tsv", name), sep = "\t", na = "n/a", quote = FALSE, row.names = FALSE)
}
gather <- function(items, make) do.call(rbind, lapply(items, make))
noise <- function(rows, columns) matrix(rnorm(rows * columns), rows)
upper <- function(square) t(square)[lower.tri(square)]  # row by row, as numpy.triu_indices
symmetric <- function(edges, n) {
  square <- matrix(0, n, n)
  square[lower.tri(square)] <- edges
  square + t(square)
}

# Wavelets: three correlated, slowly drifting series, whose length is no power of two.

series <- round(apply(noise(75, 3) + rnorm(75), 2, stats::filter, 0.6, "recursive"), 3)
colnames(series) <- paste0("region", 1:3)
keep(series, "series")

details <- function(x, wavelet, scale, boundary) {
  found <- waveslim::modwt(x, wavelet, scale, if (boundary == "reflection") boundary else "periodic")
  if (boundary == "drop") return(c(na.omit(waveslim::brick.wall(found, wavelet)[[scale]])))
  waveslim::phase.shift(found, wavelet)[[scale]][seq_along(x)]
}
keep(setNames(lapply(1:3, function(j) details(series[, 1], "la8", j, "reflection")), 1:3) |>
       data.frame(check.names = FALSE), "wavelet_coefficients")
bands <- rbind(
  expand.grid(wavelet = c("haar", "d4", "la8"), scale = 1:3, boundary = "drop", stringsAsFactors = FALSE),
  expand.grid(wavelet = "la8", scale = 1:3, boundary = c("periodic", "reflection"), stringsAsFactors = FALSE)
)
keep(gather(split(bands, seq_len(nrow(bands))), function(band) {
  w <- apply(series, 2, details, band$wavelet, band$scale, band$boundary)
  data.frame(band, pearson = upper(cor(w)), uncentered = upper(cov2cor(crossprod(w))), row.names = NULL)
}), "wavelet_correlations")

# Cost curves: 70 regions, so that a row of the graph overflows a 64-bit word. The weights are ranks.

regions <- 70
ranks <- rank(upper(cor(noise(40, regions) + noise(40, 5)[, rep(1:5, length.out = regions)])))
keep(data.frame(rank = ranks), "edge_ranks")
graph_at <- function(edges) {
  igraph::graph_from_adjacency_matrix(1 * (symmetric(ranks, regions) > length(ranks) - edges), "undirected")
}
neighbours_efficiency <- function(graph) sapply(igraph::make_ego_graph(graph, 1, mindist = 1), function(near)
  if (igraph::vcount(near) < 2) 0 else igraph::global_efficiency(near))
curves <- gather(seq_along(ranks), function(edges) {
  graph <- graph_at(edges)
  data.frame(
    edges,
    global_efficiency = igraph::global_efficiency(graph),
    local_efficiency = mean(neighbours_efficiency(graph)),
    clustering = mean(igraph::transitivity(graph, "local", isolates = "zero")),
    giant_component = max(igraph::components(graph)$csize) / regions
  )
})
keep(curves[unique(round(length(ranks) * seq(0.02, 1, length.out = 60)^2)), ], "cost_curves")
keep(t(colMeans(curves[-1])), "cost_means")  # these hold the levels that are not kept
keep(data.frame(efficiency = rowSums(1 / (igraph::distances(graph_at(200)) + diag(Inf, regions))) / (regions - 1),
                degree = igraph::degree(graph_at(200))), "regions_at_200_edges")

# Models: 24 people in three unequal groups and 14 families, at 2 sessions and 3 conditions.

people <- data.frame(
  participant_id = sprintf("sub-%02d", 1:24), family = sprintf("f%02d", c(rep(1:10, 2), 11:14)),
  group = sample(rep(c("a", "b", "c"), c(10, 8, 6))), age = sample(20:70, 24)
)
cells <- merge(people, expand.grid(condition = paste0(0:2, "back"), session = c("t1", "t2")))
cells <- cells[order(cells$participant_id), ]
cells[] <- lapply(cells, function(x) if (is.character(x)) factor(x) else x)
cells$motion <- round(runif(144, 0.05, 0.4), 2)
who <- as.integer(cells$participant_id)
load <- as.integer(cells$condition) - 2
outcomes <- paste0("y", 1:3)
for (k in 1:3) {
  y <- rnorm(14)[cells$family] + rnorm(24)[who] + rnorm(24, 0.3)[who] * load / 2 +
    rnorm(24)[who] * (cells$session == "t2") + rnorm(144, sd = ifelse(cells$group == "c", 2, 1))
  if (k == 3) y <- y - 0.9 * ave(y, who, cells$session)  # people hardly differ, so the fit is singular
  cells[[outcomes[k]]] <- round(0.3 + y / 10, 3)
}
# Each of these columns marks the rows of one study.
cells$crossed <- 1L
cells$crossed_gaps <- as.integer(!seq_len(144) %in% sample(144, 20))
cells$balanced <- as.integer(cells$session == "t1")
cells$unbalanced <- cells$balanced * cells$crossed_gaps
cells$single <- cells$balanced * (cells$condition == "0back")
keep(cells, "cells")

fit_of <- function(data, formula) {
  if (!anyDuplicated(data$participant_id)) return(lm(as.formula(paste("y ~", formula)), data))
  suppressMessages(lmer(as.formula(paste("y ~", formula, "+ (1 | participant_id)")), data,
                        control = lmerControl(optimizer = "bobyqa", optCtrl = list(rhoend = 1e-12))))
}
by_term <- function(fit, test) {
  owner <- attr(model.matrix(fit), "assign")
  labels <- attr(terms(fit), "term.labels")
  gather(seq_along(labels), function(k) {
    found <- unname(unlist(test(diag(length(owner))[owner == k, , drop = FALSE])))
    data.frame(term = labels[k], F = found[1], df1 = found[2], df2 = found[3], p = found[4])
  })
}
# Each factor's pairs, the conditions' pairs within groups, and their trend.
follow_ups <- function(means, data, test = function(grid) summary(grid, infer = TRUE)) {
  asked <- list(pairwise = contrast(means("group"), "revpairwise", adjust = "none"))
  if (anyDuplicated(data$participant_id)) asked <- c(asked, list(
    pairwise = contrast(means("condition"), "revpairwise", adjust = "none"),
    simple = contrast(means("condition", by = "group"), "revpairwise", adjust = "none"),
    trend = contrast(means("condition"), list(`0back < 1back < 2back` = c(-0.5, 0, 0.5)))
  ))
  gather(asked, function(grid) data.frame(
    contrast = grid@grid$contrast, at = if (is.null(grid@grid$group)) NA else paste0("group=", grid@grid$group),
    setNames(test(grid)[c("estimate", "df", "lower.CL", "upper.CL", "p.value")], c("estimate", "df", "ci_low", "ci_high", "p"))
  ))
}
means_of <- function(fit, data, ...) {
  grid <- suppressMessages(ref_grid(fit, data = data, ...))
  function(...) emmeans(grid, ...)
}

intercept <- function(data, case) {
  fit <- fit_of(data, case$formula)
  test <- if (inherits(fit, "lm")) function(L) {
    found <- car::linearHypothesis(fit, L)
    found[2, c("F", "Df", "Res.Df", "Pr(>F)")]
  } else function(L) contestMD(fit, L)[c("F value", "NumDF", "DenDF", "Pr(>F)")]
  list(terms = by_term(fit, test), contrasts = follow_ups(means_of(fit, data), data))
}
robust <- function(data, case) {
  fit <- fit_of(data, case$formula)
  errors <- vcovCR(fit, data[[if (is.na(case$cluster)) "participant_id" else case$cluster]], "CR2")
  t_test <- function(grid) with(linear_contrast(fit, errors, unname(grid@linfct)), data.frame(
    estimate = Est, df, lower.CL = CI_L, upper.CL = CI_U, p.value = 2 * pt(-abs(Est / SE), df)))
  list(terms = by_term(fit, function(L) Wald_test(fit, L, errors, "HTZ")[c("Fstat", "df_num", "df_denom", "p_val")]),
       contrasts = follow_ups(means_of(fit, data), data, t_test))
}
# A column per cell, for the repeated-measures ANOVA and MANOVA.
wide <- function(data) {
  within <- Filter(function(x) nlevels(x) > 1, data[data$participant_id == "sub-01", c("condition", "session")])
  rows <- data.frame(group = data$group[!duplicated(data$participant_id)])
  rows$y <- matrix(data$y, 24, byrow = TRUE)
  fit <- lm(y ~ group, rows)
  design <- as.formula(paste("~", paste(rev(names(within)), collapse = "*")))
  list(means = means_of(fit, rows, mult.levs = lapply(within, levels)),
       anova = car::Anova(fit, idata = within, idesign = design, icontrasts = c("contr.poly", "contr.poly"), type = 3))
}
strata <- function(data, case) {
  table <- suppressWarnings(summary(wide(data)$anova, multivariate = FALSE))$univariate.tests[-1, ]
  model <- y ~ group * session * condition + Error(participant_id / (session * condition))
  fit <- do.call(aov, list(model, data, contrasts = list(group = "contr.sum", session = "contr.sum", condition = "contr.sum")))
  list(terms = data.frame(term = rownames(table), F = table[, "F value"], df1 = table[, "num Df"],
                          df2 = table[, "den Df"], p = table[, "Pr(>F)"]),
       contrasts = follow_ups(means_of(fit, data), data))
}
unstructured <- function(data, case) {
  model <- wide(data)
  terms <- with(model$anova, gather(terms[-1], function(term) {
    wilks <- stats:::Wilks(Re(eigen(solve(SSPE[[term]], SSP[[term]]))$values), df[[term]], error.df)
    data.frame(term, F = wilks[2], df1 = wilks[3], df2 = wilks[4], p = pf(wilks[2], wilks[3], wilks[4], lower.tail = FALSE))
  }))
  list(terms = terms, contrasts = follow_ups(model$means, data))
}

cases <- read.csv(na.strings = "", strip.white = TRUE, text = "
case,                rows,         answer,       covariance,   cluster, formula
least_squares,       single,       intercept,    intercept,    ,        group * age
balanced,            balanced,     intercept,    intercept,    ,        group * condition + age
cell_covariate,      balanced,     intercept,    intercept,    ,        group * condition + motion
unbalanced,          unbalanced,   intercept,    intercept,    ,        group * condition + age + motion
strata,              crossed,      strata,       intercept,    ,        group * session * condition
unstructured,        balanced,     unstructured, unstructured, ,        group * condition
unstructured_two,    crossed,      unstructured, unstructured, ,        group * session * condition
robust_single,       single,       robust,       robust,       ,        group + age
robust_balanced,     balanced,     robust,       robust,       ,        group * condition + age
robust_unbalanced,   unbalanced,   robust,       robust,       ,        group * condition + age + motion
families_single,     single,       robust,       robust,       family,  group + age
families_unbalanced, crossed_gaps, robust,       robust,       family,  group * condition + session + age
")
keep(cases[names(cases) != "answer"], "cases")
answers <- list()
for (case in split(cases, seq_len(nrow(cases)))) for (outcome in outcomes) {
  data <- droplevels(cells[cells[[case$rows]] == 1, ])
  data <- transform(data, y = data[[outcome]], age = age - mean(age))
  found <- get(case$answer)(data, case)
  for (part in names(found)) answers[[part]] <- rbind(answers[[part]], data.frame(case = case$case, outcome, found[[part]]))
}
keep(answers$terms, "terms")
keep(answers$contrasts[answers$contrasts$outcome != "y2", ], "contrasts")

# Threshold-free scores: 16 people and 8 regions, with a network that gains and one that loses.

ends <- t(combn(8, 2))
network <- data.frame(participant_id = sprintf("sub-%02d", 1:16), group = c("a", "b"), age = sample(20:70, 16))
in_b <- as.integer(network$group == "b")
z <- round(0.3 + noise(16, 28) / 10 + outer(in_b, (ends[, 2] <= 4) - (ends[, 1] >= 6)) / 7, 3)
keep(cbind(network, edge = z), "networks")
scores <- local({
  home <- setwd(tempdir())
  on.exit(setwd(home))
  plain <- function(x, file) write.table(x, file, row.names = FALSE, col.names = FALSE, quote = FALSE)
  for (k in 1:16) plain(symmetric(z[k, ], 8), paste0(k, ".txt"))
  plain(paste0(1:16, ".txt"), "files.txt")
  plain(cbind(1, in_b, network$age), "design.txt")
  plain(rbind(c(0, 1, 0), c(0, -1, 0)), "contrast.txt")
  stopifnot(system("connectomestats files.txt tfnbs design.txt contrast.txt out_ -notest -quiet") == 0)
  lapply(c(gained = 1, lost = 2), function(k)
    upper(as.matrix(read.csv(sprintf("out_enhanced_t%d.csv", k), header = FALSE, comment.char = "#"))))
})
p <- apply(z, 2, function(y) coef(summary(lm(y ~ in_b + network$age)))["in_b", 4])
keep(data.frame(scores, p, q = p.adjust(p, "BH")), "network_tests")

used <- c("waveslim", "igraph", "lme4", "lmerTest", "clubSandwich", "emmeans", "car")
keep(data.frame(
  program = c("R", used, "MRtrix"),
  version = c(format(getRversion()), sapply(used, packageDescription, fields = "Version"),
              strsplit(system("connectomestats -version", intern = TRUE)[1], " ")[[1]][3])
), "versions")
