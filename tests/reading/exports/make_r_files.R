# Writes the synthetic r_crowded_* files: Rscript make_r_files.R
survey <- data.frame(
  sad = rep(c(0L, 1L, NA), 4),
  text = as.character(rep(c(1, NA, 2.5), 4)),
  rank = factor(rep(c(3, 1, 2), 4), levels = c(3, 1, 2), ordered = TRUE),
  flag = rep(c(TRUE, FALSE, NA), 4),
  word = iconv(rep(c("très", "non", ""), 4), "UTF-8", "latin1"),
  row.names = paste0("p", 1:12)
)
attr(survey$sad, "label") <- "Felt sad?"
survey$pair <- cbind(a = rep(0:1, 6), b = rep(1:2, each = 6))
survey$inner <- data.frame(x = rep(0:1, 6), y = "same")
survey$habits <- rep(list("drink", c("drink", "smoke"), character(), "smoke"), 3)
survey$formulas <- rep(list(y ~ x), 12)

model <- glm(am ~ wt, binomial, data.frame(am = rep(0:1, 4), wt = 1:8), model = FALSE, y = FALSE)
model$data <- NULL
compiled <- compiler::cmpfun(function(x, ...) { for (i in x) if (i > 1) print(i); NULL })
home <- new.env()
home$self <- home
Person <- setClass("Person", representation(name = "character"))
others <- list(
  Person(name = "a"), as.raw(0:20), 1i, 1:1e9, sum, `if`, quote(f(x, )), expression(a + b),
  asNamespace("stats"), baseenv(), .BaseNamespaceEnv, Sys.Date() - Sys.Date(), table(1:2, 1:2)
)
for (n in 1:1200) assign(paste0("n", n), 1)
objects <- c(paste0("n", 1:1200), "model", "compiled", "home", "others", "survey")
save(list = objects, file = "r_crowded_workspace.RData", compress = "xz")
others[[4]] <- NULL
save(compiled, home, others, survey, file = "r_crowded_ascii.RData", ascii = TRUE, version = 2,
     compress = "xz")
