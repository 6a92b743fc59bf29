# A graded model of answers.txt with a given number of traits, by mirt's MH-RM. Prints the processor
# seconds, and whether it ended within those allowed. Arguments: the traits, and those seconds.
suppressMessages(library(mirt))
set.seed(0)
answers <- as.matrix(read.table("answers.txt", na.strings = "-1"))
started <- proc.time()
setTimeLimit(cpu = as.numeric(commandArgs(TRUE)[2]))
fit <- try(mirt(answers, as.integer(commandArgs(TRUE)[1]), "graded", method = "MHRM", verbose = FALSE))
setTimeLimit()
cat(sum((proc.time() - started)[c("user.self", "sys.self")]), !inherits(fit, "try-error"), "\n")
