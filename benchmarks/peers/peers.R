# Usage: Rscript peers.R METHOD FOLDER...
# Each folder has counts.tsv and samples.csv (sample, condition, and perhaps block). It gets METHOD.tsv, with a
# score for each gene (smaller is more significant) and the false discovery rate at which the gene is called.
# DESeq2, edgeR and limma also give a log2 fold change and a signed statistic.
# Each method runs as its own manual suggests, on one core.

arguments <- commandArgs(trailingOnly = TRUE)
method <- arguments[1]

from_p <- function(p, ...) data.frame(score = p, fdr = p.adjust(p, "BH"), ...)
formula_of <- function(sheet) if ("block" %in% names(sheet)) ~ block + condition else ~ condition
normalised <- function(counts) edgeR::calcNormFactors(edgeR::DGEList(counts))

methods <- list(
  DESeq2 = function(counts, sheet) {
    data <- DESeq2::DESeqDataSetFromMatrix(counts, sheet, formula_of(sheet))
    found <- DESeq2::results(DESeq2::DESeq(data, quiet = TRUE))
    data.frame(score = found$pvalue, fdr = found$padj, change = found$log2FoldChange, stat = found$stat)
  },
  edgeR = function(counts, sheet) {
    design <- model.matrix(formula_of(sheet), sheet)
    fit <- edgeR::glmQLFit(edgeR::estimateDisp(normalised(counts), design), design)
    found <- edgeR::glmQLFTest(fit)$table
    from_p(found$PValue, change = found$logFC, stat = sign(found$logFC) * sqrt(pmax(found$F, 0)))
  },
  limma = function(counts, sheet) {
    design <- model.matrix(formula_of(sheet), sheet)
    fit <- limma::eBayes(limma::lmFit(limma::voom(normalised(counts), design), design))
    last <- ncol(design)
    from_p(fit$p.value[, last], change = fit$coefficients[, last], stat = fit$t[, last])
  },
  DSS = function(counts, sheet) {
    library(DSS)
    data <- newSeqCountSet(unname(counts), as.integer(sheet$condition) - 1)
    found <- waldTest(estDispersion(estNormFactors(data)), 0, 1)
    from_p(found$pval[order(found$geneIndex)])
  },
  EBSeq = function(counts, sheet) {
    library(EBSeq)
    fit <- EBTest(Data = counts, Conditions = sheet$condition, sizeFactors = MedianNorm(counts), maxround = 5)
    equal <- GetPPMat(fit)[, "PPEE"][rownames(counts)]
    equal[is.na(equal)] <- 1
    data.frame(score = equal, fdr = (cumsum(sort(equal)) / seq_along(equal))[rank(equal, ties.method = "max")])
  }
)

for (folder in arguments[-1]) {
  counts <- as.matrix(read.delim(file.path(folder, "counts.tsv"), row.names = 1, check.names = FALSE))
  sheet <- read.csv(file.path(folder, "samples.csv"), row.names = 1, stringsAsFactors = TRUE)[colnames(counts), , drop = FALSE]
  found <- suppressMessages(methods[[method]](counts, sheet))
  write.table(found, file.path(folder, paste0(method, ".tsv")), sep = "\t", row.names = FALSE, quote = FALSE)
}
