# Usage: Rscript peers.R METHOD FOLDER...
# Each folder has counts.tsv and samples.csv (sample, condition, and perhaps block or donor). It gets METHOD.tsv,
# with a score for each gene (smaller is more significant) and the false discovery rate at which the gene is called.
# DESeq2, edgeR and limma also give a log2 fold change and a signed statistic; DESeq2 and limma, its standard error.
# Each method runs as its own manual suggests, on one core.

arguments <- commandArgs(trailingOnly = TRUE)
method <- arguments[1]

from_p <- function(p, ...) data.frame(score = p, fdr = p.adjust(p, "BH"), ...)
# A folder's design.txt may hold another formula, and the term to test.
asked <- NULL
formula_of <- function(sheet) {
  if (!is.null(asked)) as.formula(asked[1]) else if ("block" %in% names(sheet)) ~ block + condition else ~ condition
}
tested_in <- function(design, sheet) {
  if (is.null(asked)) ncol(design) else which(attr(design, "assign") == match(asked[2], labels(terms(formula_of(sheet)))))
}
from_limma <- function(fit, tested) {
  fit <- limma::eBayes(fit)
  last <- max(tested)
  se <- fit$stdev.unscaled[, last] * sqrt(fit$s2.post)
  p <- limma::topTable(fit, tested, Inf, sort.by = "none")$P.Value
  from_p(p, change = fit$coefficients[, last], se = se, stat = fit$t[, last])
}
from_voom <- function(counts, design, tested) {
  from_limma(limma::lmFit(limma::voom(normalised(counts), design), design), tested)
}
# A second round works out voom's weights, and then the correlation, again with the first round's correlation.
with_correlated_donors <- function(counts, sheet, rounds) {
  design <- model.matrix(formula_of(sheet), sheet)
  data <- normalised(counts)
  correlation <- NULL
  for (round in seq_len(rounds)) {
    values <- limma::voom(data, design, block = if (round > 1) sheet$donor, correlation = correlation)
    correlation <- limma::duplicateCorrelation(values, design, block = sheet$donor)$consensus.correlation
  }
  from_limma(limma::lmFit(values, design, block = sheet$donor, correlation = correlation), tested_in(design, sheet))
}
normalised <- function(counts) edgeR::calcNormFactors(edgeR::DGEList(counts))

methods <- list(
  DESeq2 = function(counts, sheet) {
    data <- DESeq2::DESeqDataSetFromMatrix(counts, sheet, formula_of(sheet))
    design <- model.matrix(formula_of(sheet), sheet)
    tested <- tested_in(design, sheet)
    data <- if (length(tested) == 1) DESeq2::DESeq(data, quiet = TRUE) else
      DESeq2::DESeq(data, "LRT", full = design, reduced = design[, -tested, drop = FALSE], quiet = TRUE)
    found <- DESeq2::results(data, name = DESeq2::resultsNames(data)[max(tested)])
    data.frame(score = found$pvalue, fdr = found$padj, change = found$log2FoldChange, se = found$lfcSE, stat = found$stat)
  },
  edgeR = function(counts, sheet) {
    design <- model.matrix(formula_of(sheet), sheet)
    fit <- edgeR::glmQLFit(edgeR::estimateDisp(normalised(counts), design), design)
    found <- edgeR::glmQLFTest(fit, tested_in(design, sheet))$table
    from_p(found$PValue, change = found[[1]], stat = sign(found[[1]]) * sqrt(pmax(found$F, 0)))
  },
  limma = function(counts, sheet) {
    design <- model.matrix(formula_of(sheet), sheet)
    from_voom(counts, design, tested_in(design, sheet))
  },
  duplicateCorrelation = function(counts, sheet) with_correlated_donors(counts, sheet, 2),
  `duplicateCorrelation once` = function(counts, sheet) with_correlated_donors(counts, sheet, 1),
  # REML with voom's weights, and Satterthwaite's t for one coefficient. voom sees all genes. Only the rows in the
  # folder's subset.txt, counted from 0, are fitted.
  lmerTest = function(counts, sheet) {
    design <- model.matrix(formula_of(sheet), sheet)
    values <- limma::voom(normalised(counts), design)
    mixed <- update(formula_of(sheet), value ~ . + (1 | donor))
    tested <- tested_in(design, sheet)
    p <- rep(NA_real_, nrow(counts))
    for (row in scan(file.path(folder, "subset.txt"), quiet = TRUE) + 1) {
      gene <- cbind(sheet, value = values$E[row, ], weight = values$weights[row, ])
      fit <- suppressWarnings(lmerTest::lmer(mixed, gene, weights = weight))
      p[row] <- lmerTest::contest1D(fit, diag(ncol(design))[tested, ])[["Pr(>|t|)"]]
    }
    from_p(p)
  },
  sva = function(counts, sheet) {
    design <- model.matrix(formula_of(sheet), sheet)
    size <- edgeR::effectiveLibSizes(normalised(counts))
    scaled <- t(t(counts) / size) * mean(size)
    set.seed(1)
    # It fails where it finds no factor, or leaves no replicate.
    capture.output(found <- try(sva::svaseq(scaled[rowMeans(scaled) > 1, ], design, design[, -ncol(design), drop = FALSE]), TRUE))
    usable <- !inherits(found, "try-error") && found$n.sv > 0 && found$n.sv + ncol(design) < nrow(design)
    from_voom(counts, if (usable) cbind(design, found$sv) else design, ncol(design))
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
  asked <- if (file.exists(path <- file.path(folder, "design.txt"))) readLines(path)
  found <- suppressMessages(methods[[method]](counts, sheet))
  partial <- file.path(folder, paste0(method, ".partial"))
  write.table(found, partial, sep = "\t", row.names = FALSE, quote = FALSE)
  file.rename(partial, file.path(folder, paste0(method, ".tsv")))
}
