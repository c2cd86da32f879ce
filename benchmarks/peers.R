# Runs one job in one R peer: Rscript peers.R JOB PEER FOLDER. `speed.py` calls this.
arguments <- commandArgs(trailingOnly = TRUE)
job <- arguments[1]
peer <- arguments[2]
folder <- arguments[3]
path <- function(name) file.path(folder, name)

for (package in if (peer == "LMMsolver") c("TwoTimeScales", peer) else peer) {
  if (!suppressMessages(require(package, character.only = TRUE, quietly = TRUE))) quit(status = 3)
}

megabytes <- function(field) {
  if (!file.exists("/proc/self/status")) return(NA)
  as.numeric(gsub("\\D", "", grep(field, readLines("/proc/self/status"), value = TRUE))) / 1024
}

# The same rule as in jobs.py: the median of up to 9 runs, or of as many as fit in 10 seconds.
measure <- function(work, answer) {
  invisible(gc())
  try(writeLines("5", "/proc/self/clear_refs"), silent = TRUE)
  before <- megabytes("VmRSS")
  seconds <- c()
  while (length(seconds) < 9 && sum(seconds) < 10) {
    start <- Sys.time()
    result <- suppressWarnings(suppressMessages(work()))
    seconds <- c(seconds, as.numeric(Sys.time() - start, units = "secs"))
    if (length(seconds) == 1) peak <- megabytes("VmHWM") - before
  }
  writeLines(format(c(median(seconds), peak, answer(result)), digits = 12), path("outcome.txt"))
}

registry <- list(bdeg = 3, nseg_u = 13, nseg_s = 7, min_u = 50, max_u = 100, min_s = 0, max_s = 10.5)
colon <- list(bdeg = 3, nseg_u = 20, nseg_s = 20, min_u = 0, max_u = 2300, min_s = 0, max_s = 2730)

# A binned table in the form that prepare_data gives.
read_table <- function(name, du, ds) {
  cells <- read.csv(path(paste0(name, "_table.csv")))
  bins <- make_bins(
    u = cells$u, s_out = cells$s, du = du, ds = ds, min_s = 0, max_s = max(cells$s_upper),
    min_u = min(cells$u_lower), max_u = max(cells$u_upper)
  )
  grid <- function(values) matrix(values, bins$nu, bins$ns, byrow = TRUE)
  structure(list(bins = bins, bindata = list(R = grid(cells$exposure), Y = grid(cells$y))), class = "data2ts")
}

# The criterion, then the expected counts of the bins with exposure, row by row.
fitted_counts <- function(fit, table, price) {
  exposure <- table$bindata$R
  mean <- (exposure * exp(fit$optimal_model$Eta))[exposure > 0]
  y <- table$bindata$Y[exposure > 0]
  deviance <- 2 * sum(ifelse(y > 0, y * log(y / mean), 0) - y + mean)
  c(deviance + price * fit$optimal_model$ed, t(exposure * exp(fit$optimal_model$Eta))[t(exposure) > 0])
}

ratio_points <- data.frame(years = c(1, 3, 5, 8), age = 55)

# One of the paper's groups, as a table for each cause.
bin_group <- function(own) {
  lapply(c("cancer", "other"), function(cause) {
    prepare_data(
      u = own$age, s_out = own$years, events = as.numeric(own$cause == cause),
      min_u = 50, max_u = 100, min_s = 0, max_s = 10.5, du = 1, ds = 0.5
    )
  })
}

if (job == "whole:binning") {
  data <- read.csv(path("groups.csv"))
  answer <- function(groups) c(NA, sapply(groups, function(tables) colSums(tables[[1]]$bindata$R)))
  measure(function() lapply(split(data, data$group), bin_group), answer)
} else if (job == "whole") {
  # Each group's tables, their last row ungrouped with no search, two BIC fits, and the incidences.
  if (!require(ungroup, quietly = TRUE)) quit(status = 3)
  data <- read.csv(path("groups.csv"))
  spread <- function(counts) {
    fine <- fitted(pclm2D(50:90, as.data.frame(counts[1:41, ]), 10, verbose = FALSE))
    rbind(counts[1:40, ], fine[41:50, ])
  }
  one_group <- function(own) {
    tables <- bin_group(own)
    exposure <- spread(tables[[1]]$bindata$R)
    hazards <- lapply(tables, function(table) {
      table$bindata <- list(R = exposure, Y = spread(table$bindata$Y))
      fit <- try(fit2ts(table, Bbases_spec = registry, optim_criterion = "bic"), silent = TRUE)
      if (inherits(fit, "try-error")) matrix(NA, 50, 21) else get_hazard_2d(fit)$hazard
    })
    list(hazard = hazards[[1]], incidence = try(cuminc2ts(hazards, ds = 0.5), silent = TRUE))
  }
  answer <- function(groups) c(NA, sapply(groups, function(own) t(own$hazard[seq(6, 36, 5), seq(2, 14, 2)])))
  measure(function() lapply(split(data, data$group), one_group), answer)
} else if (job == "patient") {
  # Poisson GAMs on half-year pieces, and the states of 10,000 simulated women. No errors.
  library(mgcv)
  set.seed(0)
  women <- read.csv(path("women.csv"))
  women$years <- women$dtime / 365.25
  recurred <- ifelse(women$recur == 1 & women$rtime < women$dtime, women$rtime / 365.25, NA)
  halves <- seq(0, 20, 0.5)
  work <- function() {
    whole <- Lexis(
      exit = list(time = years), exit.status = factor(death, 0:1, c("start", "death")),
      data = women[c("age", "years", "death")], notes = FALSE
    )
    stays <- cutLexis(whole, recurred, "time", new.state = "recurrence", new.scale = "since")
    well <- splitLexis(stays[stays$lex.Cst == "start", ], halves, "time")
    ill <- splitLexis(stays[stays$lex.Cst == "recurrence", ], halves, "since")
    rate <- function(pieces, to, terms) {
      # simLexis takes each piece's rate at its middle.
      pieces[c("time", "since")] <- pieces[c("time", "since")] + 0.25
      pieces$event <- pieces$lex.Xst == to
      gam(reformulate(terms, "event"), poisson, pieces, offset = log(lex.dur), method = "REML")
    }
    rates <- list(
      start = sapply(c("recurrence", "death"), rate, pieces = well, terms = "te(age, time)", simplify = FALSE),
      recurrence = list(death = rate(ill, "death", c("te(I(time - since), since)", "s(age, bs = 'cr')")))
    )
    patient <- well[1, ]
    patient[c("age", "time")] <- list(55, 0)
    lives <- simLexis(rates, patient, N = 10000, t.range = 15.5, n.int = 32)
    nState(lives, at = c(1, 2, 5, 10), from = 0, time.scale = "time") / 10000
  }
  measure(work, function(shares) c(NA, shares[, c("start", "recurrence", "death")]))
} else if (peer == "riskRegression") {
  suppressMessages(library(survival))
  library(prodlim)
  data <- read.csv(path("risks.csv"))
  risks <- list(model = as.matrix(data[c("risk_5", "risk_10")]))
  work <- function() Score(risks, Hist(years, cause) ~ 1, data, times = c(5, 10), cause = 1, summary = "ipa")
  measure(work, function(scores) {
    brier <- subset(scores$Brier$score, model == "model")
    c(NA, brier$Brier, scores$AUC$score$AUC, brier$se)
  })
} else if (job == "rotterdam") {
  library(survival)
  data <- transform(rotterdam, years = dtime / 365.25, nodes = log1p(nodes), pgr = log1p(pgr))
  at <- function(nodes, pgr) cbind(ratio_points, nodes = log1p(nodes), pgr = log1p(pgr), time = 1)
  if (peer == "mgcv") {
    work <- function() {
      cut <- survSplit(Surv(years, death) ~ age + nodes + pgr, data, cut = seq(0.5, 19.5, 0.5), episode = "k")
      cut <- transform(cut, time = years - tstart, years = (k - 0.5) / 2)
      model <- death ~ te(age, years, bs = "ps", k = c(16, 12), np = FALSE) + s(nodes, bs = "ps") +
        s(years, by = pgr, bs = "ps") + offset(log(time))
      bam(model, poisson, cut, discrete = TRUE)
    }
    measure(work, function(fit) c(NA, exp(predict(fit, at(5, 100)) - predict(fit, at(0, 0)))))
  } else {
    model <- ~ tensor(years, age, df = c(8, 5)) + smf(nodes, df = 10) + smf(years, by = pgr, df = 10)
    work <- function() survPen(model, data, t1 = years, event = death)
    measure(work, function(fit) c(NA, predict(fit, at(5, 100))$haz / predict(fit, at(0, 0))$haz))
  }
} else if (startsWith(job, "clock")) {
  # Follow-up split into years, each of which is taken at its middle.
  library(survival)
  data <- read.csv(path("register.csv"), stringsAsFactors = TRUE)
  terms <- c(sub("clock:", "", job), "te(age, s, bs = 'ps', k = c(16, 12), np = FALSE)", "s(date, bs = 'ps')")
  work <- function() {
    cut <- survSplit(Surv(years, died) ~ age + year + sex + x, data, cut = 1:17, episode = "k")
    cut <- transform(cut, time = years - tstart, s = k - 0.5, date = year + k - 0.5)
    bam(reformulate(c(terms, "offset(log(time))"), "died"), poisson, cut, discrete = TRUE, nthreads = 2)
  }
  at <- transform(expand.grid(s = c(1, 3, 6, 9), age = c(50, 62, 74)), sex = factor("F", c("F", "M")), x = 0, time = 1)
  measure(work, function(fit) c(NA, exp(predict(fit, transform(at, date = 2001 + s)))))
} else if (startsWith(job, "groups")) {
  data <- transform(read.csv(path("strata.csv")), group = factor(group))
  cuts <- c(0, 0.2, 0.4, 0.7, 1, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10, 12)
  work <- function() {
    band <- 37.5 + 5 * ((data$age - 35) %/% 5)
    cells <- do.call(rbind, lapply(seq_along(cuts[-1]), function(k) {
      time <- pmax(pmin(data$years, cuts[k + 1]) - cuts[k], 0)
      y <- data$died * (data$years > cuts[k] & data$years <= cuts[k + 1])
      sums <- rowsum(cbind(y, time), 100 * as.integer(data$group) + band %/% 5)
      key <- as.integer(rownames(sums))
      data.frame(sums, group = key %/% 100, u = 5 * (key %% 100) + 2.5, w = log1p(mean(cuts[k + 0:1])))
    }))
    cells <- transform(subset(cells, time > 0), group = factor(group))
    model <- y ~ te(u, w, bs = "ps", k = c(7, 9)) + s(u, group, bs = "fs", k = 5) +
      s(w, group, bs = "fs", k = 6) + offset(log(time))
    bam(model, poisson, cells, discrete = TRUE)
  }
  at <- expand.grid(w = log1p(c(0.5, 1, 2, 4, 7)), u = c(50, 65, 80), group = factor(1:100), time = 1)
  measure(work, function(fit) c(NA, exp(predict(fit, at))))
} else if (job == "frailty") {
  data <- read.csv(path("frailty.csv"))
  model <- Surv(years, died) ~ x + treated + age + frailty(group, distribution = "gaussian")
  measure(function() coxph(model, data), function(fit) c(NA, coef(fit)[1:2]))
} else if (job == "slovenia") {
  data <- transform(read.csv(path("slovenia.csv")), stage = factor(stage), sex = factor(sex))
  model <- ~ tensor(years, age, df = c(8, 5)) + stage + sex
  work <- function() survPen(model, data, t1 = years, event = died, expected = rate)
  measure(work, function(fit) c(NA, coef(fit)[c("stage2", "stage3", "stage99", "sexmale")]))
} else if (job == "paper") {
  data <- read.csv(path("registry.csv"))
  work <- function() {
    tables <- lapply(c("cancer", "other"), function(cause) {
      prepare_data(
        u = data$age, s_out = data$years, events = as.numeric(data$cause == cause),
        min_u = 50, max_u = 100, min_s = 0, max_s = 10.5, du = 1, ds = 0.5
      )
    })
    fits <- lapply(tables, fit2ts, Bbases_spec = registry, optim_criterion = "bic")
    hazards <- lapply(fits, function(fit) get_hazard_2d(fit)$hazard)
    list(table = tables[[1]], fit = fits[[1]], incidence = cuminc2ts(hazards, ds = 0.5))
  }
  measure(work, function(r) fitted_counts(r$fit, r$table, log(sum(r$table$bindata$R > 0))))
} else if (peer == "mgcv") {
  cells <- subset(read.csv(path("registry_table.csv")), exposure > 0)
  knots <- list(u = 50 + 50 / 13 * (-3:16), s = 1.5 * (-3:10))
  model <- y ~ te(u, s, bs = "ps", k = c(16, 10), np = FALSE) + offset(log(exposure))
  measure(function() gam(model, poisson, cells, knots = knots, method = "REML"), function(fit) c(NA, fitted(fit)))
} else if (job == "covariates") {
  data <- read.csv(path("colon.csv"))
  x <- model.matrix(~ relevel(factor(rx), "Obs") + sex + adhere + obstruct + node4, data)[, -1]
  work <- function() {
    table <- prepare_data(
      u = data$recurrence_day, s_out = data$days, events = data$died, du = 30, ds = 30,
      individual = TRUE, covs = x
    )
    fit2ts(table, Bbases_spec = colon, optim_criterion = "aic")
  }
  measure(work, function(fit) c(NA, fit$optimal_model$beta))
} else if (job == "ungroup") {
  counts <- read.csv(path("denmark.csv"))
  work <- function() pclm2D(seq(50, 85, 5), counts, 14, verbose = FALSE, control = list(lambda = c(NA, NA)))
  deaths <- as.matrix(read.csv(path("denmark_fine.csv")))
  measure(work, function(fit) c(100 * sum(abs(fitted(fit) - deaths)) / sum(deaths), t(fitted(fit))))
} else if (job == "abridged") {
  counts <- read.csv(path("lives_deaths.csv"))
  exposure <- read.csv(path("lives_exposure.csv"))
  ages <- c(0, 1, seq(5, 85, 5))
  searched <- function(y, ...) pclm2D(ages, y, 15, ..., verbose = FALSE, control = list(lambda = c(NA, NA)))
  work <- function() searched(counts, offset = exposure)
  deaths <- as.matrix(read.csv(path("lives_fine.csv")))
  # With an offset it gives rates, and does not return the exposure that it ungrouped for them.
  answer <- function(fit) {
    fine <- fitted(fit) * fitted(searched(exposure))
    c(100 * sum(abs(fine - deaths)) / sum(deaths), t(fine))
  }
  measure(work, answer)
} else if (job == "million") {
  data <- read.csv(path("million.csv"))
  model <- reformulate(c(paste0("x", 0:9), "age"), "Surv(years, died)")
  measure(function() coxph(model, data), function(fit) c(NA, coef(fit)[1:10]))
} else {
  on_colon <- startsWith(job, "colon")
  table <- if (on_colon) read_table("colon", 30, 30) else read_table("registry", 1, 0.5)
  basis <- if (on_colon) colon else registry
  exposure <- table$bindata$R
  if (peer == "LMMsolver") {
    if (on_colon) {
      # In days, LMMsolver's penalties stop at their bound, far from the optimum; in years not.
      axes <- c("bins_u", "midu", "bins_s", "mids")
      table$bins[axes] <- lapply(table$bins[axes], `/`, 365.25)
      basis[c("max_u", "max_s")] <- lapply(basis[c("max_u", "max_s")], `/`, 365.25)
    }
    by_row <- order(row(exposure)[exposure > 0], col(exposure)[exposure > 0])
    work <- function() fit2ts(table, Bbases_spec = basis, optim_method = "LMMsolver")
    measure(work, function(fit) c(NA, (exposure[exposure > 0] * exp(fit$optimal_model$yhat))[by_row]))
  } else {
    work <- function() fit2ts(table, Bbases_spec = basis, optim_criterion = if (on_colon) "aic" else "bic")
    measure(work, function(fit) fitted_counts(fit, table, if (on_colon) 2 else log(sum(exposure > 0))))
  }
}
