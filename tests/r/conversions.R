# Runs after the examples of docs/using-r.md, and holds erpm's numbers against R's own.

statistics <- function(...) {
  series <- reticulate::import("operator", convert = FALSE)$methodcaller("statistics")$`__call__`(ERPM(...))
  unlist(reticulate::py_to_r(series$tolist()))
}
within_teams <- function(weights, teams = people$team) {
  sum((weights * outer(teams, teams, "=="))[upper.tri(weights)])
}
same <- function(found, expected) stopifnot(isTRUE(all.equal(found, expected)))
refused <- function(code, text) {
  message <- tryCatch({ code; "no error" }, error = conditionMessage)
  if (!grepl(text, message, fixed = TRUE)) stop("expected '", text, "', but got: ", message)
}

# What comes back is plain R.
stopifnot(second$converged, is.character(estimates$term), nrow(estimates) == 5)
same(unname(coef(second)), estimates$coef)
same(unname(sqrt(diag(vcov(second)))), estimates[[3]])
same(names(coef(second)), estimates$term)
stopifnot(any(grepl("\\toprule", readLines("table.tex"), fixed = TRUE)))

# Networks are matched by name, in whatever order they come.
either <- pmax(advice, t(advice))
mixed <- sample(40)
for (network in list(either[mixed, mixed], either[mixed, mixed] > 0, Matrix::Matrix(either[mixed, mixed], sparse = TRUE))) {
  same(statistics(team ~ tie(z), people, actor = "id", networks = list(z = network)), within_teams(either))
}
same(statistics(team ~ tie(z), people, networks = list(z = unname(either))), within_teams(either))
tied <- as.matrix(igraph::as_adjacency_matrix(graph))
for (network in list(graph, friends, as.matrix(friends))) {
  same(statistics(team ~ tie(my.ties), people[mixed, ], actor = "id", networks = list(my.ties = network)), within_teams(tied))
}
refused(as_erpm(igraph::make_ring(3)), "no ids")

# An edge table of row numbers counts from 1.
numbered <- data.frame(from = match(friends$from, ids), to = match(friends$to, ids))
same(statistics(team ~ tie(z), people, networks = list(z = numbered)), within_teams(tied))
same(statistics(team ~ tie(z), people[mixed, ], networks = list(z = numbered)), within_teams(tied))

# Every kind of NA is missing.
kinds <- list(people$gender == "man", as.character(people$gender), people$gender,
              as.integer(people$gender), as.double(people$gender), as.Date("2020-01-01") + as.integer(people$gender))
alike <- outer(people$gender, people$gender, "==")
for (column in kinds) {
  people$x <- replace(column, 7, NA)
  refused(ERPM(team ~ same(x), people), "missing")
  same(statistics(team ~ same(x), people, missing = "drop"), as.double(within_teams(alike[-7, -7], people$team[-7])))
}
refused(ERPM(team ~ tie(z), people, actor = "id", networks = list(z = replace(either, 2, NA))), "missing")

# Formulas keep R's meaning, and factors their order.
people$`my age` <- replace(people$age.years, 1, 30L)
same(statistics(team ~ diff(`my age`^2), people), within_teams(as.matrix(dist(people$`my age`^2))))
same(sum(statistics(team ~ same(gender, each = TRUE), people)), as.double(within_teams(alike)))
same(statistics(team ~ nsize(4L), people), 4)
same(ERPM(team ~ sociability(gender), people)$exog_names, "sociability(gender)[T.man]")
same(length(ERPM(~ ngroups + sqsizes, people)$exog_names), 2L)
cat("All conversions agree.\n")
