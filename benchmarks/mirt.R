# Exploratory item factor analysis of answers.txt, with one more dimension until BIC rises.
# Writes each answer's probability at nodes.txt, and prints the dimensions, the processor seconds,
# and whether it ended within the seconds allowed. Arguments: the kind of item, and those seconds.
suppressMessages(library(mirt))
set.seed(0)
answers <- as.matrix(read.table("answers.txt", na.strings = "-1"))
nodes <- as.matrix(read.table("nodes.txt"))
kinds <- ifelse(apply(answers, 2, max, na.rm = TRUE) > 1, commandArgs(TRUE)[1], "2PL")

started <- proc.time()
spent <- function() sum((proc.time() - started)[c("user.self", "sys.self")])
allowed <- min(as.numeric(commandArgs(TRUE)[2]), 1e6)
best <- NULL
for (dimensions in seq_len(min(ncol(nodes), ncol(answers) - 1))) {
  # mirt's manual advises quasi-Monte Carlo past three dimensions.
  method <- if (dimensions <= 3) "EM" else "QMCEM"
  if (!is.null(best)) setTimeLimit(cpu = max(allowed - spent(), 0.1))
  fit <- try(mirt(answers, dimensions, kinds, method = method, verbose = FALSE), silent = TRUE)
  setTimeLimit()
  if (inherits(fit, "try-error") || (!is.null(best) && spent() >= allowed)) break
  if (!is.null(best) && extract.mirt(fit, "BIC") >= extract.mirt(best, "BIC")) break
  best <- fit
}
seconds <- spent()

chosen <- extract.mirt(best, "nfact")
rates <- probtrace(best, nodes[, seq_len(chosen), drop = FALSE])
write.table(rates, "rates.txt", row.names = FALSE, col.names = FALSE)
cat(chosen, seconds, seconds < allowed, "\n")
