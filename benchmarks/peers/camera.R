# limma's camera, after voom. Arguments: a folder with sets.tsv, and the names of its data sets. Writes camera.tsv there.
suppressMessages(library(edgeR))
arguments <- commandArgs(trailingOnly = TRUE)
root <- arguments[1]
members <- read.delim(file.path(root, "sets.tsv"), header = FALSE, colClasses = "character")
sets <- split(members[[2]], members[[1]])
correlations <- c("camera, correlation 0.01" = 0.01, "camera, correlation estimated" = NA)

rows <- list()
for (case in arguments[-1]) {
  counts <- as.matrix(read.delim(file.path(root, case, "counts.tsv"), row.names = 1))
  design <- model.matrix(~ condition, read.csv(file.path(root, case, "samples.csv")))
  logs <- voom(calcNormFactors(DGEList(counts)), design)
  for (method in names(correlations)) {
    found <- camera(logs, ids2indices(sets, rownames(counts)), design, inter.gene.cor = correlations[[method]])
    sign <- ifelse(found$Direction == "Up", 1, -1)
    rows[[length(rows) + 1]] <- data.frame(case, method, gene_set = rownames(found), q = found$FDR, sign)
  }
}
write.table(do.call(rbind, rows), file.path(root, "camera.tsv"), sep = "\t", row.names = FALSE)
