# Runs mclust at its defaults for peers.py: Rscript mclust.R FOLDER K1 K2 ...
suppressMessages(library(mclust))
arguments <- commandArgs(trailingOnly = TRUE)
inside <- function(name) file.path(arguments[1], name)
rows <- as.matrix(read.csv(inside("rows.csv")))

invisible(mclustBIC(iris[, 1:4], G = 2, verbose = FALSE))  # loading is not timed
seconds <- system.time(
  bic <- mclustBIC(rows, G = as.integer(arguments[-1]), verbose = FALSE)
)[["elapsed"]]
best <- Mclust(rows, x = bic, verbose = FALSE)

write.csv(bic[, , drop = FALSE], inside("bic.csv"))
writeLines(as.character(best$classification), inside("labels.txt"))
starts <- hclass(attr(bic, "initialization")$hcPairs, as.integer(arguments[-1]))
write.csv(starts - 1, inside("starts.csv"), row.names = FALSE)
writeLines(format(seconds), inside("seconds.txt"))
