# Calls erpm from R. docs/using-r.md shows how.
#
# Left to itself, reticulate turns a logical NA into TRUE or FALSE, drops the names of a matrix and
# cannot pass a formula. So values cross as plain lists here, which also works with versions of
# reticulate that predate NumPy 2.

local(envir = new.env(parent = globalenv()), {
  np <- reticulate::import("numpy", convert = FALSE)
  pd <- reticulate::import("pandas", convert = FALSE)
  operator <- reticulate::import("operator", convert = FALSE)

  # reticulate would make a vector of one element a scalar.
  as_list <- function(x) {
    x <- as.vector(x)
    if (length(x) > 1) x else as.list(x)
  }

  as_series <- function(x, index = NULL) {
    if (!is.null(index)) index <- pd$Index(as_list(index))
    gaps <- is.na(x)
    if (is.factor(x)) {
      codes <- as_list(replace(as.integer(x) - 1L, gaps, -1L))
      levels <- as_list(enc2utf8(levels(x)))
      return(pd$Series(pd$Categorical$from_codes(codes, levels, is.ordered(x)), index = index))
    }
    if (inherits(x, c("Date", "POSIXt"))) {
      text <- as_series(format(x, "%Y-%m-%d %H:%M:%S"))
      return(pd$Series(pd$to_datetime(text)$to_numpy(), index = index))
    }
    if (!is.atomic(x) || !is.null(dim(x)) && length(x) != NROW(x)) {
      stop("a column must hold one value in each row, and not a list or a matrix", call. = FALSE)
    }
    x <- as.vector(unclass(x))
    if (is.character(x)) x <- enc2utf8(x)
    series <- pd$Series(as_list(x), index = index)
    if (!any(gaps)) return(series)
    if (is.logical(x)) series <- series$astype("boolean")
    series$mask(np$array(as_list(gaps)))
  }

  as_table <- function(x) {
    # The row names are the ids unless actor= says otherwise, so that row 1 is actor 1.
    index <- attr(x, "row.names")
    columns <- Map(function(column, name) {
      tryCatch(as_series(column, index), error = function(error) {
        stop("Cannot read the column '", name, "': ", conditionMessage(error), call. = FALSE)
      })
    }, x, names(x))
    table <- pd$concat(unname(columns), axis = 1L)
    table$set_axis(as_list(enc2utf8(names(x))), axis = 1L)
  }

  as_matrix <- function(x) {
    if (is.character(x)) return(as_table(as.data.frame(x)))
    values <- np$array(as_list(as.double(x)))$reshape(nrow(x), ncol(x), order = "F")
    if (is.null(rownames(x)) && is.null(colnames(x))) return(values)
    names <- lapply(dimnames(x), function(side) if (!is.null(side)) as_list(enc2utf8(side)))
    pd$DataFrame(values, index = names[[1]], columns = names[[2]])
  }

  as_edges <- function(graph) {
    if (!igraph::is_named(graph)) {
      stop("The graph has no ids. Set them with igraph::V(graph)$name <- ids.", call. = FALSE)
    }
    edges <- igraph::as_data_frame(graph, what = "edges")
    as_table(edges[intersect(c("from", "to", "weight"), names(edges))])
  }

  # Respells what R's parser has read, where Python's would not read it or not in the same way.
  respell <- function(node) {
    if (is.call(node)) {
      if (identical(node[[1]], as.name("^"))) node[[1]] <- as.name("%**%")
      for (place in seq_along(node)[-1]) node[[place]] <- respell(node[[place]])
    } else if (isTRUE(node) || isFALSE(node)) {
      node <- as.name(if (node) "True" else "False")
    } else if (is.name(node) && !grepl("^(\\.$|np\\.|[[:alpha:]_][[:alnum:]_]*$)", node)) {
      node <- call("Q", as.character(node))
    }
    node
  }

  as_text <- function(formula) {
    attributes(formula) <- NULL
    lines <- deparse(respell(formula), width.cutoff = 500, control = NULL)
    gsub("%**%", "**", paste(trimws(lines), collapse = " "), fixed = TRUE)
  }

  # Converts a formula, table, column, matrix or graph, or a list of them.
  as_erpm <- function(x) {
    if (inherits(x, "python.builtin.object") || is.null(x)) return(x)
    if (inherits(x, "formula")) return(as_text(x))
    if (inherits(x, "igraph")) return(as_edges(x))
    if (is.data.frame(x)) return(as_table(x))
    if (is.matrix(x) || inherits(x, "Matrix")) return(as_matrix(as.matrix(x)))
    if (is.list(x) && !is.object(x)) return(lapply(x, as_erpm))
    if (is.atomic(x) && length(x) > 1) as_series(x, names(x)) else x
  }

  with_options <- function(action, formula, options) {
    tables <- intersect(c("data", "networks"), names(options))
    options[tables] <- lapply(options[tables], as_erpm)
    do.call(action, c(list(as_erpm(formula)), options))
  }

  ERPM <- function(formula, data, ...) {
    with_options(reticulate::import("erpm")$ERPM, formula, list(data = data, ...))
  }

  # An attribute or a method's result as Python holds it, whatever reticulate would make of it.
  held <- function(object, name) operator$attrgetter(name)$`__call__`(object)
  returned <- function(object, name, ...) operator$methodcaller(name, ...)$`__call__`(object)
  as_vector <- function(values) unlist(reticulate::py_to_r(values$tolist()))
  terms_of <- function(fit) as_vector(held(fit, "params")$index)

  registerS3method("update", "erpm.model.ERPM", function(object, formula = ". ~ .", ...) {
    with_options(object$update, formula, list(...))
  }, envir = asNamespace("stats"))

  registerS3method("coef", "erpm.results.ERPMResults", function(object, ...) {
    stats::setNames(as_vector(held(object, "params")), terms_of(object))
  }, envir = asNamespace("stats"))

  registerS3method("vcov", "erpm.results.ERPMResults", function(object, ...) {
    terms <- terms_of(object)
    values <- as_vector(returned(object, "cov_params")$to_numpy())
    matrix(values, length(terms), dimnames = list(terms, terms))
  }, envir = asNamespace("stats"))

  registerS3method("summary", "erpm.results.ERPMResults", function(object, ...) {
    object$summary(...)
  }, envir = baseenv())

  registerS3method("as.data.frame", "erpm.results.ERPMResults", function(x, ..., alpha = 0.05) {
    table <- returned(x, "summary_frame", alpha = alpha)
    columns <- reticulate::py_to_r(table$to_dict("list"))
    data.frame(term = terms_of(x), lapply(columns, unlist), check.names = FALSE)
  }, envir = baseenv())

  list2env(list(ERPM = ERPM, as_erpm = as_erpm), globalenv())
  invisible()
})
