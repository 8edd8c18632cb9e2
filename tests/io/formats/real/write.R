# Writes the R files in this folder: `Rscript write.R`, with base R alone (4.2.2 wrote these).
# Each holds the same 8 subjects, 3 nodes and 20 times, which test_r.py computes too.
n <- 8
nodes <- c("hip", "knee", "ankle")
people <- paste0("boy", 1:n)
times <- seq(0.025, 0.975, by = 0.05)
value <- function(i, j, t) round(sin(i * i + j * j * i + (2 + j + i %% 3) * t), 3)
x <- array(0, c(n, 3, 20))
for (i in 1:n) for (j in 1:3) x[i, j, ] <- value(i, j, times)
by_node <- setNames(lapply(1:3, function(j) x[, j, ]), nodes)
by_subject <- lapply(1:n, function(i) `colnames<-`(t(x[i, , ]), nodes))
keep <- function(name, value) saveRDS(value, paste0(name, ".rds"))

# As the fda package keeps its gait data: time, subject, node.
gait <- aperm(x, c(3, 1, 2))
keep("bare_array", gait)
dimnames(gait) <- list(times, people, nodes)
keep("fda_array", gait)
keep("named_dimensions", array(aperm(x, c(2, 3, 1)), c(3, 20, n),
                               list(channel = nodes, time = times, subject = NULL)))

keep("frame_a_subject", setNames(lapply(by_subject, as.data.frame), people))
keep("matrix_a_subject", by_subject)
keep("ts_a_subject", lapply(by_subject, ts, start = 0.025, deltat = 0.05))
keep("list_a_subject", lapply(1:n, function(i) list(id = people[i], age = 5 + i, y = by_subject[[i]])))
keep("matrix_a_node", by_node)
keep("nodes_beside_ids", c(by_node, list(id = people, sex = factor(rep(c("f", "m"), 4)))))

# As refund keeps its DTI data.
columns <- data.frame(ID = people, visit = 1L)
for (node in nodes) columns[[node]] <- I(by_node[[node]])
keep("matrix_columns", columns)

# The classes of fda.usc, rTensor, funData and fda, which are plain lists and slots.
fdata <- function(m) structure(list(data = m, argvals = times, rangeval = range(times),
                                    names = list(main = "", xlab = "t", ylab = "")), class = "fdata")
keep("fdata", lapply(by_node, fdata))
setClass("Tensor", representation(num_modes = "integer", modes = "integer", data = "array"))
keep("s4_tensor", list(y = new("Tensor", num_modes = 3L, modes = dim(x), data = x), group = 1:n %% 2))
setClass("funData", representation(argvals = "list", X = "array"))
setClass("multiFunData", contains = "list")
keep("multi_fun_data", new("multiFunData", lapply(unname(by_node), function(m)
  new("funData", argvals = list(times), X = m))))
keep("fd", structure(list(coefs = unname(gait[1:7, , ]), fdnames = list("time", "reps", "values"),
                          basis = structure(list(type = "bspline", nbasis = 7), class = "basisfd")),
                     class = "fd"))

long <- expand.grid(subject = people, node = nodes, time = times)
long$value <- as.vector(x)
keep("tibble", structure(long, class = c("tbl_df", "tbl", "data.frame")))
keep("dates", transform(long, time = as.Date("2024-01-01") + round(20 * time - 0.5)))

gappy <- x
gappy[2, 1, 5] <- NA
keep("na", gappy)
keep("integer_na", array(as.integer(round(1000 * gappy)), dim(x), list(people, nodes, NULL)))

# A workspace with functions, an environment, a formula and a model beside the curves.
curves <- x
smooth <- compiler::cmpfun(function(y, k = 3) stats::filter(y, rep(1 / k, k)))
cache <- new.env()
cache$self <- cache
form <- value ~ time
model <- lm(form, long[1:30, ])
angles <- gait
save(angles, smooth, cache, form, model, value, n, file = "workspace.RData")
hip <- x[, 1, ]; knee <- x[, 2, ]; ankle <- x[, 3, ]
save(hip, knee, ankle, file = "loose_matrices.rda", compress = "xz")
write.csv(columns[-2], "one_row_a_subject.csv", row.names = FALSE)
# Indexed series whose index skips times 11 to 20.
kept <- c(1:10, 21:30)
each <- function(make) lapply(1:8, function(i) make(t(by_node[i, , ])))
by_node <- x; dimnames(by_node) <- list(NULL, c("hip", "knee", "ankle"), NULL)
saveRDS(each(function(m) zoo::zoo(m, kept)), "zoo.rds")
saveRDS(each(function(m) zoo::zoo(m, as.Date("2024-01-01") + kept)), "zoo_dates.rds")
saveRDS(each(function(m) xts::xts(m, as.Date("2024-01-01") + kept)), "xts.rds")
